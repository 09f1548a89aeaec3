# A run for the worst case under a 10 nm etch error, beside a plain one.
name: robust
problem: bend
min_feature_nm: 80
etch_nm: 10
steps: 120
seeds: 5
grid:
  - robust: [false, true]
