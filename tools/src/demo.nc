(A gear with three round windows, for a laser)
G21 G90 G17 F6000
#<teeth> = 12
#<root> = 30
#<tip> = 35

(The bore and the windows)
G0 X45 Y40
M4 S600
G2 I-5
#<n> = 0
o1 while [#<n> LT 3]
  G0 X[46 + 18 * COS[120 * #<n>]] Y[40 + 18 * SIN[120 * #<n>]]
  G2 I-6
  #<n> = [#<n> + 1]
o1 endwhile

(The teeth)
G0 X[40 + #<root>] Y40 S1000
#<n> = 0
o2 while [#<n> LT #<teeth>]
  #<a> = [360 * #<n> / #<teeth>]
  G1 X[40 + #<tip> * COS[#<a> + 6]] Y[40 + #<tip> * SIN[#<a> + 6]]
  G3 X[40 + #<tip> * COS[#<a> + 13]] Y[40 + #<tip> * SIN[#<a> + 13]] R#<tip>
  G1 X[40 + #<root> * COS[#<a> + 19]] Y[40 + #<root> * SIN[#<a> + 19]]
  G3 X[40 + #<root> * COS[#<a> + 30]] Y[40 + #<root> * SIN[#<a> + 30]] R#<root>
  #<n> = [#<n> + 1]
o2 endwhile

M5
G0 X80 Y75
M2
