# The public bend benchmark, with features of 100 nm.
name: record_bend
problem:
  name: bend
  wavelengths_nm: [1265, 1270, 1275, 1285, 1290, 1295]
  objective: windows
  fixed_border: true
  symmetry: diagonal
min_feature_nm: 100
sigma: 6
projection: filter_project
beta: 6
ramp: {factor: 5, fraction: 1}
optimizer: {lr: 0.1}
steps: 160
seeds: 2
