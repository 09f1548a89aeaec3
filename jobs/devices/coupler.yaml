# A 2 x 2 coupler in the 2D TE model: -3 +- 0.25 dB from both inputs, and 90 +- 3 degrees.
#  2 ==[    ]== 4
#  1 ==[    ]== 3
problem:
  name: waveguide
  polarization: te
  core_index: Si
  cladding_index: SiO2
  size_nm: [3000, 2000]
  grid_nm: 20
  symmetry: mirror_xy
  wavelengths_nm: {from: 1500, to: 1600, count: 5}
  ports:
    - {side: left, offset_nm: -500}
    - {side: left, offset_nm: 500}
    - {side: right, offset_nm: -500}
    - {side: right, offset_nm: 500}
  windows:
    - {input: 1, port: 3, min_db: -3.25, max_db: -2.75}
    - {input: 1, port: 4, min_db: -3.25, max_db: -2.75}
    - {input: 2, port: 3, min_db: -3.25, max_db: -2.75}
    - {input: 2, port: 4, min_db: -3.25, max_db: -2.75}
  phases:
    - {input: 1, ports: [3, 4], degrees: 90, tolerance_deg: 3}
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
