# A 90 degree bend in 2 x 2 um of 220 nm silicon.
# A wide search on coarse cells; then the best goes on to an outline that obeys a 100 nm rule.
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
  accuracy: search
beta: 3
sigma: 7
seeds: 8
stages:
  - steps: 75
    correction: {rounds: 3, fraction: 0.5}
    problem: {cell_nm: 50, rescore: false}
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 2, steps: 48, min_feature_nm: 100, outline: true, correction.rounds: 2}
