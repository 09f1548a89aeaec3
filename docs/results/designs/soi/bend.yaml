# hsray score bend.yaml bend.gds
problem:
  name: waveguide
  thickness_nm: 220
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [2000, 2000]
  ports:
  - {side: left, width_nm: 500}
  - {side: bottom, width_nm: 500}
  symmetry: diagonal
  windows:
  - {port: 2, min: 0.98}
  objective: targets
min_feature_nm: 100
