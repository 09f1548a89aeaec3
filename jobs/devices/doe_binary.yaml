# The 89-beam splitter as it can be made: binary, at the true indices, with the thickness swept.
# doe_binary_finish.yaml refines the best design with twice the terms; doe_staged.yaml does both.
name: doe_binary
problem:
  name: doe
  pixels: 200
  terms: 401
  formulation: vector
  loss: balanced
  efficiency_weight: 0.05
projection: hypercube
beta: 200
sigma: 4
optimizer: lbfgs
min_feature_nm: 125
steps: 160
seeds: 2
grid:
  - {problem.thickness_nm: [900, 1300, 1600, 1900]}
