# Outlines against pixels for a 3 x 3 splitter under a 150 nm rule.
problem:
  name: grating
  period_nm: 3000
  wavelength_nm: 850
  target_orders: 3x3
  terms: 121
  rescore_terms: 400
  formulation: vector
  loss: balanced
projection: hypercube
beta: 100
sigma: 4
min_feature_nm: 150
steps: 60
seeds: 20
grid:
  - {outline: [false, true]}
