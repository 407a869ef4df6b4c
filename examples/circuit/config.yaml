# Size the two tuning capacitors of a wireless power link, from parts that are good to 5%.
# Needs ngspice: apt-get install ngspice
seed: 1
budget: 200
parameters:
  primary: {low: 10, high: 80, tolerance: "5%", unit: nF}
  secondary: {low: 10, high: 80, tolerance: "5%", unit: nF}
objective:
  command: ngspice -b link.cir
  templates: {link.cir: link.cir.j2}
  outputs:
    watts: {pattern: '^watts\s*=\s*(\S+)'}
  goal: maximize
  unit: W
  timeout: 60
emulator: {kind: gp}             # the response is smooth, so it needs no tree
