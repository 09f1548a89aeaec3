# The public power-splitter benchmark, with features of 80 nm.
name: record_power_splitter
problem: power_splitter
min_feature_nm: 80
sigma: 4.8
projection: filter_project
beta: 6
ramp: {factor: 5, fraction: 1}
optimizer: {lr: 0.1}
steps: 160
seeds: 2
