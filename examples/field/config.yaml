# The conductivity of each of 400 cells, from the heads at 36 bores. The site is synthetic:
# truth.py made its tables, and draws the result beside the truth.
title: An aquifer's conductivity
seed: 1
budget: 300
parameter_table: parameters.csv
objective: {python: model.py:aquifer}
calibration:
  observed:
    head: {file: heads.csv, names: bore, column: head, sigma: 0.1}
  joint_priors:
    conductivity: {median: 10, range: 600, sill: 0.5}
