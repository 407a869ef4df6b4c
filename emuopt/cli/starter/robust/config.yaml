# Try one run:  emuopt check config.yaml
# Run it all:   emuopt run config.yaml
seed: 1
budget: 160            # the most simulator runs that the whole study may use
output: results        # paths are relative to this file

parameters:            # tolerance: how far off the input may be, in its own units or as "1%"
  temperature: {low: 300, high: 400, tolerance: 3}
  pressure: {low: 1, high: 9, tolerance: 0.2}

objective:
  python: model.py:cost
  goal: minimize       # or maximize
  # files: [mesh.dat, helpers.py]                # all else that it reads, so an edit is noticed
  # For a program, use these in place of `python`:
  # command: ./simulate input.txt                # runs in a fresh folder
  # templates: {input.txt: input.txt.j2}         # in which {{ pressure }} is filled in
  # outputs: {cost: {file: out.txt, pattern: 'cost\s*=\s*(\S+)'}}

emulator:
  kind: gp             # for a smooth objective; use treed if yours has jumps or kinks

selection:             # what matters within tolerance; changing this costs no simulator runs
  weights: {best: 0.2, mean: 0.2, worst: 0.2, range: 0.4}
