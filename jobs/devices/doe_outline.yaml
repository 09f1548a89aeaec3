# The paper's 89-beam splitter, truly: binary, with a 100 nm rule, corrected against 2400 terms.
problem:
  name: doe
  thickness_nm: 1600
  thickness_range_nm: [1200, 2000]
  formulation: vector
  loss: balanced
  efficiency_weight: 0.05
  pixels: 200
projection: hypercube
beta: 200
sigma: 5
optimizer: lbfgs
seeds: 3
stages:
  - {steps: 80, problem.rescore: false}
  - keep: 1
    steps: 120
    min_feature_nm: 100
    outline: true
    correction: {rounds: 6, fraction: 0.7}
    problem: {pixels: 400, rescore_terms: 2400, efficiency_weight: 0.02}
