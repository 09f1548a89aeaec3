# The public mode-converter benchmark with wide features: a search on 20 nm pixels, then the best.
problem:
  name: mode_converter
  wavelengths_nm: [1265, 1270, 1275, 1285, 1290, 1295]
  objective: windows
  fixed_border: true
projection: filter_project
beta: 6
ramp: {factor: 5, fraction: 1}
optimizer: {lr: 0.1}
seeds: 6
grid:
  - {min_feature_nm: 140, sigma: 4.2}
  - {min_feature_nm: 160, sigma: 4.8}
  - {min_feature_nm: 180, sigma: 5.4}
  - {min_feature_nm: 200, sigma: 6}
stages:
  - {steps: 160, problem: {grid_nm: 20, wavelengths_nm: [1268, 1292], rescore: false}}
  - {keep: 2, per_cell: true, steps: 120}
