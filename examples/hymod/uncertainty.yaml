# Which of HYMOD's parameters drive its floods, before any is calibrated: pip install ".[examples]"
title: HYMOD's floods
seed: 1
budget: 120
output: uncertainty/results
parameters:
  cmax: {low: 50, high: 400, unit: mm}
  bexp: {low: 0.1, high: 1}
  alpha: {low: 0.1, high: 0.8}
  Ks: {low: 0.005, high: 0.1, scale: log, unit: 1/d}
  Kq: {low: 0.3, high: 0.8, unit: 1/d}
objective:
  python: model.py:flows
  unit: L/s
constraints:
  - {output: peak_2016, max: 180}
uncertainty:
  outputs: [peak_2016, mean_2016, flow]
  groups: {soil: [cmax, bexp], routing: [alpha, Ks, Kq]}
