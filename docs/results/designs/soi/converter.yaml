# hsray score converter.yaml converter.gds
problem:
  name: waveguide
  thickness_nm: 220
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [3000, 2000]
  ports:
  - {side: left, width_nm: 500}
  - {side: right, width_nm: 1000, mode: 2}
  windows:
  - {port: 2, min: 0.95}
  objective: targets
min_feature_nm: 100
