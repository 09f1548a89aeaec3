# Refines the best design of doe_binary.yaml at 800 terms. search.csv is that design; after a
# search of your own, use `start: {sweep: ../runs/doe_binary, noise: 0}` and its thickness.
name: doe_binary_finish
problem:
  name: doe
  thickness_nm: 1900
  pixels: 200
  terms: 800
  formulation: vector
  loss: balanced
  efficiency_weight: 0.02
start: {design: ../docs/results/designs/doe/search.csv, noise: 0}
min_feature_nm: 125
steps: 120
seeds: 1
