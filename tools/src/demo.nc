(A gear with five round windows, for a laser)
G21 G90 G17 F5400
#<teeth> = 18
#<root> = 30
#<tip> = 35

(The bore and the windows)
G0 X45 Y40
M4 S600
G2 I-5
#<n> = 0
o1 while [#<n> LT 5]
  G0 X[46 + 18 * COS[72 * #<n>]] Y[40 + 18 * SIN[72 * #<n>]]
  G2 I-6
  #<n> = [#<n> + 1]
o1 endwhile

(The teeth)
G0 X[40 + #<root>] Y40 S1000
#<n> = 0
o2 while [#<n> LT #<teeth>]
  #<a> = [360 * #<n> / #<teeth>]
  G1 X[40 + #<tip> * COS[#<a> + 4]] Y[40 + #<tip> * SIN[#<a> + 4]]
  G3 X[40 + #<tip> * COS[#<a> + 9]] Y[40 + #<tip> * SIN[#<a> + 9]] R#<tip>
  G1 X[40 + #<root> * COS[#<a> + 13]] Y[40 + #<root> * SIN[#<a> + 13]]
  G3 X[40 + #<root> * COS[#<a> + 20]] Y[40 + #<root> * SIN[#<a> + 20]] R#<root>
  #<n> = [#<n> + 1]
o2 endwhile

M5
G0 X80 Y75
M2
