# Calibrate the HYMOD rainfall-runoff model against four years of measured daily flows.
# The model and the data come with spotpy: pip install ".[examples]"
seed: 1
budget: 250
parameters:
  cmax: {low: 1, high: 500, unit: mm}              # greatest soil storage
  bexp: {low: 0.1, high: 2}                        # how unevenly that storage is spread
  alpha: {low: 0.1, high: 0.99}                    # share of runoff that takes the quick path
  Ks: {low: 0.001, high: 0.1, unit: 1/d}           # outflow of the slow reservoir
  Kq: {low: 0.1, high: 0.99, unit: 1/d}            # outflow of the quick ones
objective:
  python: model.py:flows
calibration:
  observed:
    flow:                                          # in litres a second; 2012 only warms the model up
      package: spotpy
      file: examples/hymod_python/hymod_input.csv
      column: Discharge[ls-1]
      index: Date
      holdout: 2016-01-01
      scale: sqrt                                  # errors are larger at high flows
      correlation: true                            # and last for days
