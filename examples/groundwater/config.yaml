# Pump-and-treat with six wells, after section 6 of Guenther, Lee and Gray (2014). The site is
# synthetic. Needs timflow: pip install ".[examples]"
seed: 1
budget: 1400
parameters:                      # a weaker pump could catch a particle, yet not the strip it stands for
  a1_rate: {low: 50, high: 400, tolerance: "1%", unit: m³/d}
  a1_x: {low: 400, high: 600, tolerance: 2, unit: m}
  a1_y: {low: 780, high: 950, tolerance: 2, unit: m}
  a2_rate: {low: 50, high: 400, tolerance: "1%", unit: m³/d}
  a2_x: {low: 400, high: 600, tolerance: 2, unit: m}
  a2_y: {low: 780, high: 950, tolerance: 2, unit: m}
  b1_rate: {low: 50, high: 400, tolerance: "1%", unit: m³/d}
  b1_x: {low: 1000, high: 1400, tolerance: 2, unit: m}
  b1_y: {low: 1430, high: 1600, tolerance: 2, unit: m}
  b2_rate: {low: 50, high: 400, tolerance: "1%", unit: m³/d}
  b2_x: {low: 1000, high: 1400, tolerance: 2, unit: m}
  b2_y: {low: 1430, high: 1600, tolerance: 2, unit: m}
  b3_rate: {low: 50, high: 400, tolerance: "1%", unit: m³/d}
  b3_x: {low: 1000, high: 1400, tolerance: 2, unit: m}
  b3_y: {low: 1430, high: 1600, tolerance: 2, unit: m}
  b4_rate: {low: 50, high: 400, tolerance: "1%", unit: m³/d}
  b4_x: {low: 1000, high: 1400, tolerance: 2, unit: m}
  b4_y: {low: 1430, high: 1600, tolerance: 2, unit: m}
objective: {python: model.py:simulate, output: pumping, unit: m³/d}
constraints:                     # nothing may reach the river
  - {output: escape_a1, max: 0}
  - {output: escape_a2, max: 0}
  - {output: escape_a3, max: 0}
  - {output: escape_a4, max: 0}
  - {output: escape_a5, max: 0}
  - {output: escape_b1, max: 0}
  - {output: escape_b2, max: 0}
  - {output: escape_b3, max: 0}
  - {output: escape_b4, max: 0}
  - {output: escape_b5, max: 0}
  - {output: escape_b6, max: 0}
  - {output: escape_b7, max: 0}
design: {size: 40}
search: {budget: 300}
discovery:
  method: irregular
  repair: model.py:pump_harder
  budget: 600
  options: {count: 3}
tolerance: {runs: 40, risk: 0.05, run_outside: true}
