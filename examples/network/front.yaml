# What each gain in the resilience of the two-loop network costs: pip install ".[examples]"
title: The two-loop network
seed: 1
budget: 200
output: front/results
parameters:
  pipe1: &stock {choices: [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24], ordered: true, unit: in}
  pipe2: *stock
  pipe3: *stock
  pipe4: *stock
  pipe5: *stock
  pipe6: *stock
  pipe7: *stock
  pipe8: *stock
objective:
  python: model.py:network
constraints:
  - {output: node2, min: 30}
  - {output: node3, min: 30}
  - {output: node4, min: 30}
  - {output: node5, min: 30}
  - {output: node6, min: 30}
  - {output: node7, min: 30}
pareto:
  objectives: {cost: minimize, resilience: maximize}
  worst: {cost: 1500000}
