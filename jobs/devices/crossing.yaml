# Two guides that cross, in the 2D TE model: loss under 0.2 dB and crosstalk under -30 dB.
problem:
  name: crossing
  grid_nm: 20
  wavelengths_nm: {from: 1500, to: 1600, count: 5}
beta: 3
sigma: 3
ramp: {factor: 150, fraction: 0.6}
grow: {start: 0.03, fraction: 0.6}
optimizer: {lr: 0.3}
steps: 150
seeds: 4
stages:
  - {}
  - {keep: 2, problem.grid_nm: 10, sigma: 6, steps: 60}
