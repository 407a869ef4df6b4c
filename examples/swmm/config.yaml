# Calibrate an urban catchment in EPA SWMM: pip install ".[examples]"
# The hydrograph is synthetic. It is SWMM's own at the values in brackets, with errors of 15 L/s.
seed: 1
budget: 300
parameters:
  width: {low: 150, high: 1200, scale: log, unit: m}      # of the overland flow [500]
  slope: {low: 0.3, high: 5, scale: log, unit: "%"}       # [1.5]
  impervious: {low: 20, high: 70, unit: "%"}              # [42]
  n_paved: {low: 0.008, high: 0.04, scale: log}           # Manning's roughness [0.016]
  n_grass: {low: 0.08, high: 0.5, scale: log}             # [0.2]
  storage: {low: 0.5, high: 4, unit: mm}                  # of puddles on paving [1.8]
  soak_first: {low: 30, high: 100, unit: mm/h}            # Horton's infiltration, when dry [60]
  soak_last: {low: 2, high: 20, unit: mm/h}               # and when wet [8]
objective:
  command: python run_swmm.py
  templates: {catchment.inp: catchment.inp.j2}
  outputs:
    flow: {file: outfall.csv, column: flow, index: time}
calibration:
  observed:
    flow: {file: synthetic-gauge.csv, column: Flow (L/s), index: Time, sigma: 15}
