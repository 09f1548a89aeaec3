# The public 7 x 7 splitter benchmark at four feature sizes. Its thickness is free.
problem: {name: splitter_7x7, thickness_nm: 720, thickness_range_nm: [500, 1500], efficiency_weight: 0.7}
seeds: 10
grid:
  - {min_feature_nm: 400, sigma: 7}
  - {min_feature_nm: 480, sigma: 8}
  - {min_feature_nm: 600, sigma: 9}
  - {min_feature_nm: 680, sigma: 10}
stages:
  - {steps: 120, problem: {terms: 200, rescore: false}}
  - keep: 2
    per_cell: true
    steps: 100
    problem: {terms: 300, rescore_terms: 1000}
    correction: {rounds: 4, fraction: 1}
  - keep: 1
    per_cell: true
    steps: 140
    problem: {terms: 600, rescore_terms: 1400}
    correction: {rounds: 10, fraction: 1}
