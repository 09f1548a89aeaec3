# Tunes each method's step size for jobs/methods/baselines.yaml, on seeds that the comparison does not use.
name: step_sizes
problem: bend
sigma: 5
steps: 120
seeds: [100, 101]
grid:
  - problem.name: [bend, mode_converter]
    projection: hypersphere
    beta: 100
    optimizer.lr: [0.005, 0.015, 0.045, 0.135]
  - problem.name: [bend, mode_converter]
    projection: hypercube
    beta: 100
    optimizer.lr: [0.005, 0.015, 0.045, 0.135]
  - problem.name: [bend, mode_converter]
    projection: filter_project
    beta: 8
    ramp: {factor: 64, fraction: 0.8}
    optimizer.lr: [0.04, 0.12, 0.36]
