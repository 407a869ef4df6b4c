# Try one run:  emuopt check config.yaml
# Run it all:   emuopt run config.yaml
seed: 1
budget: 60             # the most simulator runs that the whole study may use

parameters:            # each is uniform between its bounds, unless it has a distribution below
  load: {low: 400, high: 1600, unit: N}
  length: {low: 1.9, high: 2.1, unit: m}
  stiffness: {low: 90000, high: 130000, unit: N m²}

objective:
  python: model.py:beam
  unit: mm

constraints:           # the report gives the chance that this is broken
  - {output: deflection, max: 33}

uncertainty:
  distributions:
    load: {mean: 1000, sd: 150}
