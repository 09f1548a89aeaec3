# Does a 2D first stage help a 3D run? The second stage gets 30 steps in 3D from each 2D design.
# For the rival with no 2D stage: --set stages=null --set steps=30
problem:
  name: waveguide
  thickness_nm: 220
  cell_nm: 50
  polarization: te
  core_index: 3.476
  cladding_index: 1.444
  wavelengths_nm: [1500, 1550, 1600]
  size_nm: [1600, 1600]
  grid_nm: 20
  ports:
    - {side: left, width_nm: 480}
    - {side: bottom, width_nm: 480}
  symmetry: diagonal
  objective: mean
  rescore: false
beta: 3
sigma: 3
ramp: {factor: 150, fraction: 0.6}
grow: {start: 0.03, fraction: 0.6}
optimizer: {lr: 0.3}
seeds: 4
stages:
  - {steps: 100, problem: {thickness_nm: null, cell_nm: 40, core_index: 2.85}}
  - {keep: 4, steps: 30, beta: 30, optimizer.lr: 0.06, ramp: {factor: 15, fraction: 0.6}}
