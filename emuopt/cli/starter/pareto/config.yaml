# Try one run:  emuopt check config.yaml
# Run it all:   emuopt run config.yaml
seed: 1
budget: 50             # the most simulator runs that the whole study may use

parameters:
  diameter: {low: 30, high: 100, unit: mm}
  wall: {low: 2, high: 10, unit: mm}

objective:
  python: model.py:tube

pareto:                # the outputs to trade against each other
  objectives: {mass: minimize, deflection: minimize}
  worst: {deflection: 50}      # a design that is worse than this is of no interest
