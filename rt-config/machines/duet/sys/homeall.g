M98 P"homex.g"
M98 P"homey.g"
M98 P"homez.g"
