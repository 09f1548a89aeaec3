# The same comparison as corners_bend.yaml, for a tap of 20 % in the O band.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: [1290, 1330]
  size_nm: [2000, 1600]
  grid_nm: 12.5
  ports:
    - {side: left, width_nm: 400}
    - {side: right, width_nm: 400, offset_nm: -500}
    - {side: right, width_nm: 400, offset_nm: 500}
  windows:
    - {port: 2, min: 0.72, max: 0.82}
    - {port: 3, min: 0.17, max: 0.23}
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
