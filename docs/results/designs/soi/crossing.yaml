# hsray score crossing.yaml crossing.gds
problem:
  name: waveguide
  thickness_nm: 220
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [3000, 3000]
  ports:
  - {side: left, width_nm: 500}
  - {side: right, width_nm: 500}
  - {side: top, width_nm: 500}
  - {side: bottom, width_nm: 500}
  symmetry: fourfold
  windows:
  - {port: 2, min: 0.96}
  - {port: 3, max_db: -30}
  - {port: 4, max_db: -30}
  objective: targets
min_feature_nm: 100
