# With a ramp of beta, next to nothing is lost in binarization.
name: ramp
problem: bend
beta: 30
sigma: 3
ramp: true
steps: 200
seeds: 4
grid:
  - problem.name: [bend, mode_converter]
