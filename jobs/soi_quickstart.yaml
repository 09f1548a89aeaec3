# A 90 degree bend in 220 nm of silicon, solved in 3D.
problem:
  name: waveguide
  thickness_nm: 220
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [1600, 1600]
  ports:
    - {side: left, width_nm: 500}
    - {side: bottom, width_nm: 500}
  symmetry: diagonal
beta: 3
sigma: 6
ramp: {factor: 150, fraction: 0.6}
grow: {start: 0.03, fraction: 0.6}
optimizer: {lr: 0.3}
steps: 100
seeds: 4
