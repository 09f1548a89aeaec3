# The paper's converter: eight seeds on a coarse grid, then the best two at 10 nm.
problem: {name: mode_converter, grid_nm: 40}
beta: 3
sigma: 1.25
ramp: {factor: 150, fraction: 0.6}
grow: {start: 0.03, fraction: 0.6}
optimizer: {lr: 0.4}
seeds: 8
stages:
  - {steps: 60, problem.rescore: false}
  - {keep: 2, problem.grid_nm: 10, sigma: 5, steps: 100}
