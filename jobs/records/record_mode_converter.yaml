# The public mode-converter benchmark at three feature sizes. The blur is 0.6 of the feature.
name: record_mode_converter
problem:
  name: mode_converter
  wavelengths_nm: [1265, 1270, 1275, 1285, 1290, 1295]
  objective: windows
  fixed_border: true
projection: filter_project
beta: 6
ramp: {factor: 5, fraction: 1}
optimizer: {lr: 0.1}
steps: 160
seeds: 2
grid:
  - {min_feature_nm: 80, sigma: 4.8}
  - {min_feature_nm: 100, sigma: 6}
  - {min_feature_nm: 120, sigma: 7.2}
