# An even splitter in SiEPIC's 400 nm of nitride, which has sloped walls and a 120 nm rule.
problem:
  name: waveguide
  process: siepic_sin
  wavelengths_nm: {from: 1530, to: 1565, count: 2}
  size_nm: [7000, 4600]
  grid_nm: 25
  cell_nm: 70
  ports:
    - {side: left, width_nm: 1000}
    - {side: right, width_nm: 1000, offset_nm: -1400}
    - {side: right, width_nm: 1000, offset_nm: 1400}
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
