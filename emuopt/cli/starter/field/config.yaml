# Try one run:  emuopt check config.yaml
# Run it all:   emuopt run config.yaml
seed: 1
budget: 150            # the most simulator runs; they come in about seven batches

parameter_table: layers.csv   # a row for each parameter, with its bounds, group and place

objective:
  python: model.py:wall

calibration:
  observed:
    temperature: {file: measured.csv, index: depth, column: temperature, sigma: 0.1}
    flux: {value: 39, sigma: 1}
  joint_priors:        # layers of this group are alike over about 8 cm
    conductivity: {median: 1, range: 8, sill: 0.25}   # sill: the variance of the logarithm
