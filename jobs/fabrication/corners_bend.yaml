# What `robust: corners` gains at the worst corner of a bend, and pays as drawn, seed by seed.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [2000, 2000]
  grid_nm: 12.5
  ports:
    - {side: left, width_nm: 500}
    - {side: bottom, width_nm: 500}
  symmetry: diagonal
  windows:
    - {port: 2, min: 0.96}
  objective: targets
  accuracy: search
  rescore: false
beta: 3
sigma: 5.6
seeds: [100, 101, 102, 103, 104, 105, 106, 107, 108, 109]
grid:
  - robust: [false, corners]
stages:
  - steps: 90
    min_feature_nm: null
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 10, per_cell: true, steps: 30}
