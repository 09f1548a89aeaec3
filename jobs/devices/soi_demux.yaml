# 1310 nm to the lower guide and 1550 nm to the upper, in 2.8 x 2.8 um of 220 nm silicon.
# A wide search on coarse cells; then the best goes on to an outline that obeys a 100 nm rule.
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
  accuracy: search
beta: 3
sigma: 7
seeds: 3
stages:
  - steps: 80
    problem: {cell_nm: 50, rescore: false}
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 1, steps: 80, min_feature_nm: 100, outline: true}
