# doe_binary.yaml and doe_binary_finish.yaml as one job: sweep the thickness at few terms, then
# refine the best design with twice the terms, on pixels half as wide.
problem: {name: doe, formulation: vector, loss: balanced}
projection: hypercube
beta: 200
sigma: 4
optimizer: lbfgs
min_feature_nm: 125
seeds: 2
grid:
  - {problem.thickness_nm: [900, 1300, 1600, 1900]}
stages:
  - {problem: {pixels: 200, terms: 401, efficiency_weight: 0.05}, steps: 160}
  - {keep: 1, problem: {pixels: 400, terms: 800, efficiency_weight: 0.02}, steps: 80}
