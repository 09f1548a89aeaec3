# hsray score splitter.yaml splitter.gds
problem:
  name: waveguide
  thickness_nm: 220
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [2000, 2000]
  ports:
  - {side: left, width_nm: 500}
  - {side: right, width_nm: 500, offset_nm: -600}
  - {side: right, width_nm: 500, offset_nm: 600}
  symmetry: mirror_y
  windows:
  - {port: 2, min: 0.485}
  - {port: 3, min: 0.485}
  objective: targets
min_feature_nm: 100
