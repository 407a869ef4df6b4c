# Try one run:  emuopt check config.yaml
# Run it all:   emuopt run config.yaml
seed: 1
budget: 60             # the most simulator runs that the whole study may use

parameters:
  radius: {low: 2, high: 10, unit: cm}
  height: {low: 4, high: 20, unit: cm}

objective:
  python: model.py:can # or a program: see `emuopt init` with no --kind
  output: metal        # which of its results to optimise
  goal: minimize       # or maximize

constraints:
  - {output: volume, min: 500}

discovery: false       # one best design is enough, with no tolerances
