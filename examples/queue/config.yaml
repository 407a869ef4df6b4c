# How fast should two machines be? Speed costs money, and so does a queue: pip install ".[examples]"
seed: 1
budget: 200
parameters:
  cutting: {low: 1.25, high: 4, tolerance: "5%", unit: jobs/h}
  welding: {low: 1.25, high: 4, tolerance: "5%", unit: jobs/h}
objective:
  python: model.py:cost
  noise: true          # each run gets a seed, and every figure a standard error
  unit: $/h
