# An even splitter in a silicon rib: 220 nm, etched by 130 nm, with a 100 nm rule.
problem:
  name: waveguide
  process:
    preset: soi220
    layers:
      - {material: 3.476, thickness_nm: 90}
      - {material: 3.476, thickness_nm: 130, mask: core}
  wavelengths_nm: {from: 1530, to: 1565, count: 2}
  size_nm: [3200, 2400]
  grid_nm: 20
  cell_nm: 40
  ports:
    - {side: left, width_nm: 480}
    - {side: right, width_nm: 480, offset_nm: -660}
    - {side: right, width_nm: 480, offset_nm: 660}
  symmetry: mirror_y
  windows:
    - {port: 2, min: 0.47}
    - {port: 3, min: 0.47}
  objective: targets
  accuracy: search
beta: 3
sigma: 5
seeds: 3
stages:
  - steps: 60
    min_feature_nm: null
    problem.rescore: false
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 1, steps: 40}
