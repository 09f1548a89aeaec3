# Both of the paper's devices under an 80 nm rule, with nothing else tuned.
name: min_feature
problem: bend
min_feature_nm: 80
steps: 120
seeds: 20
grid:
  - problem.name: [bend, mode_converter]
