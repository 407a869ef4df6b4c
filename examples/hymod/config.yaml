# Calibrate the HYMOD rainfall-runoff model against five years of measured daily flows.
# The model and the data come with spotpy: pip install ".[examples]"
seed: 1
budget: 400
parameters:
  cmax: {low: 1, high: 500, tolerance: "5%"}       # greatest soil storage, mm
  bexp: {low: 0.1, high: 2, tolerance: "5%"}       # how unevenly that storage is spread
  alpha: {low: 0.1, high: 0.99, tolerance: "5%"}   # share of runoff that takes the quick path
  Ks: {low: 0.001, high: 0.1, tolerance: "5%"}     # outflow of the slow reservoir, per day
  Kq: {low: 0.1, high: 0.99, tolerance: "5%"}      # outflow of the quick ones, per day
objective:
  python: model.py:misfit
  output: rmse
  unit: L/s
