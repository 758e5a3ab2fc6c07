; An example. Check each driver, pin, current and limit against your machine before it moves.
G21
G90
M584 X0.0 Y0.1 Z0.2          ; drivers
M350 X16 Y16 Z16 I1          ; microsteps
M92 X80 Y80 Z400             ; steps per mm
M906 X800 Y800 Z800 I30      ; mA
M203 X6000 Y6000 Z600        ; mm/min
M201 X1000 Y1000 Z100        ; mm/s^2
M566 X600 Y600 Z60           ; mm/min at once
M208 X0 Y0 Z0 S1
M208 X400 Y400 Z50 S0
M574 X1 S1 P"io0.in"         ; switches at the low ends
M574 Y1 S1 P"io1.in"
M574 Z1 S1 P"io2.in"
M452 C"out9" R1000 F1000 S1  ; a laser with S from 0 to 1000, which holds from move to move
