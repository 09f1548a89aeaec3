# An even splitter in Luxtelligence's x-cut niobate. Its rule is not public, so we take 300 nm.
problem:
  name: waveguide
  process: {preset: luxtelligence_lnoi400, masks: {ridge: {width_nm: 300}}}
  wavelengths_nm: {from: 1530, to: 1565, count: 2}
  size_nm: [18000, 7000]
  grid_nm: 50
  cell_nm: 80
  ports:
    - {side: left, width_nm: 1200}
    - {side: right, width_nm: 1200, offset_nm: -2000}
    - {side: right, width_nm: 1200, offset_nm: 2000}
  symmetry: mirror_y
  windows:
    - {port: 2, min: 0.47}
    - {port: 3, min: 0.47}
  objective: targets
  accuracy: search
beta: 3
sigma: 7
seeds: 3
stages:
  - steps: 60
    min_feature_nm: null
    problem.rescore: false
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 1, steps: 40}
