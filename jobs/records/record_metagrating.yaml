# The public metagrating benchmark, with features of 5, 7, 9, 11 and 15 pixels.
# Silicon is resonant, so Adam overshoots and a gray design misleads: many short, sharp runs.
problem: {name: metagrating, rescore_terms: 800}
projection: hypercube
beta: 500
seeds: 32
grid:
  - {min_feature_nm: 58, sigma: 4}
  - {min_feature_nm: 81, sigma: 5}
  - {min_feature_nm: 104, sigma: 5}
  - {min_feature_nm: 127, sigma: 6}
  - {min_feature_nm: 174, sigma: 7}
stages:
  - {steps: 50, problem: {terms: 200, rescore: false}}
  - {keep: 8, per_cell: true, steps: 70, problem: {terms: 200, rescore_terms: 400}}
  - {keep: 2, per_cell: true, steps: 70}
  - {keep: 2, per_cell: true, steps: 160}
  - {keep: 1, per_cell: true, steps: 240}
