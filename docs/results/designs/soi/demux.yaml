# hsray score demux.yaml demux.gds
problem:
  name: waveguide
  thickness_nm: 220
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1310, 1550]
  size_nm: [2800, 2800]
  ports:
  - {side: left, width_nm: 500}
  - {side: right, width_nm: 500, offset_nm: -700}
  - {side: right, width_nm: 500, offset_nm: 700}
  windows:
  - {port: 2, min: 0.85, below_nm: 1400}
  - {port: 3, max_db: -20, below_nm: 1400}
  - {port: 3, min: 0.85, from_nm: 1400}
  - {port: 2, max_db: -20, from_nm: 1400}
  objective: targets
min_feature_nm: 100
