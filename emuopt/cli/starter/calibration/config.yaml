# Try one run:  emuopt check config.yaml
# Run it all:   emuopt run config.yaml
seed: 1
budget: 80             # the most simulator runs that the whole study may use

parameters:
  start: {low: 60, high: 100, unit: °C}
  room: {low: 10, high: 35, unit: °C}
  rate: {low: 0.005, high: 0.5, scale: log, unit: 1/min}

objective:
  python: model.py:cooling

calibration:
  observed:            # by the name of the output that should match
    temperature: {file: measured.csv, index: minute, column: temperature, sigma: 0.5}
  priors:              # any others are uniform between their bounds
    room: {mean: 21, sd: 3}
