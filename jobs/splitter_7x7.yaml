# The public 7 x 7 splitter with 400 nm features: a search from random seeds, at few terms.
# splitter_7x7_finish.yaml refines the best design at the benchmark's 800 terms.
name: splitter_7x7
problem:
  name: splitter_7x7
  thickness_nm: 720
  terms: 300
  rescore_terms: 600
  efficiency_weight: 1
projection: hypercube
beta: 300
sigma: 8
optimizer: lbfgs
min_feature_nm: 400
steps: 120
seeds: 4
