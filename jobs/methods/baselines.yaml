# The two baselines, with the step sizes that did best in jobs/methods/step_sizes.yaml. The hypersphere's
# side of the comparison is the (100, 5) cell of jobs/bend.yaml and jobs/mode_converter.yaml.
name: baselines
problem: bend
sigma: 5
steps: 120
seeds: 20
grid:
  - problem.name: [bend, mode_converter]
    projection: hypercube
    beta: 100
    optimizer.lr: 0.045
  - problem.name: [bend, mode_converter]
    projection: filter_project
    beta: 8
    ramp: {factor: 64, fraction: 0.8}
    optimizer.lr: 0.12
