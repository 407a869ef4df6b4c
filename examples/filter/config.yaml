# The cheapest LC filter that cuts ripple by 40 dB and does not ring. docs/tutorial.md explains it.
# Needs ngspice: apt-get install ngspice
seed: 1
budget: 220
parameters:
  inductor: {low: 10, high: 300, tolerance: "10%", unit: µH}
  capacitor: {low: 0.5, high: 20, tolerance: {sd: "4%"}, unit: µF}
  load: {value: 8, tolerance: {sd: 0.8}, unit: Ω}
objective:
  command: ngspice -b filter.cir
  templates: {filter.cir: filter.cir.j2}
  outputs:
    cost: {pattern: '^cost\s*=\s*(\S+)'}
    peak: {pattern: '^peak\s*=\s*(\S+)'}
    ripple: {pattern: '^ripple\s*=\s*(\S+)'}
  unit: EUR
  timeout: 60
constraints:
  - {output: ripple, max: -40}
  - {output: peak, max: 3}
tolerance: {risk: 0.01}
