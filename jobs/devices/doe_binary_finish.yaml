# Refines a design of doe_binary.yaml (1600 nm, seed 0) at 800 terms, on pixels half as wide.
# After a search of your own, use `start: {sweep: ../runs/doe_binary, trial: ID, noise: 0}`.
name: doe_binary_finish
problem:
  name: doe
  thickness_nm: 1600
  pixels: 400
  terms: 800
  formulation: vector
  loss: balanced
  efficiency_weight: 0.02
start: {design: ../docs/results/designs/doe/search.gds, noise: 0}
min_feature_nm: 125
steps: 80
seeds: 1
