# The demo: the modified Schubert function of Guenther, Lee and Gray (2014). It has eight minima,
# and the lowest is too sharp to be the best choice. docs/config.md lists every key.
title: The modified Schubert function
seed: 1
budget: 400                # the most simulator runs that the whole study may use
output: results            # paths are relative to this file

parameters:                # tolerance: how far off the input may be, in its own units or as "1%"
  x1: {low: 0, high: 2, tolerance: 0.02}
  x2: {low: 0, high: 2, tolerance: 0.02}

objective:                 # one of builtin, python and command
  builtin: modified_schubert
  # python: model.py:cost                     # called with {name: value}
  # command: ./simulate input.txt             # runs in a fresh folder
  # templates: {input.txt: input.txt.j2}      # Jinja2: {{ x1 }}
  # outputs: {cost: {file: out.txt, pattern: 'cost\s*=\s*(\S+)'}}
  # timeout: 600
  goal: minimize           # or maximize

# Every section from here on is optional.
design: {size: 40}
search: {method: auto, budget: 20}
emulator: {kind: treed}    # or gp
discovery: {ratio: 0.8}    # keep optima within 80% of the way from the best value to the mean
selection:                 # changing the weights costs no simulator runs
  weights: {best: 0.2, mean: 0.2, worst: 0.2, range: 0.4}
