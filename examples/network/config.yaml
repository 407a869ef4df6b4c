# The cheapest stock pipes that keep 30 m of pressure at every node: pip install ".[examples]"
# The least cost is known to be 419,000.
seed: 1
budget: 250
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
