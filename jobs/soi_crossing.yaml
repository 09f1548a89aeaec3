# A crossing in 3 x 3 um of 220 nm silicon.
# A wide search on coarse cells; then the best goes on to an outline that obeys a 100 nm rule.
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
# From a gray start every seed ends on one design, with a slot too thin for the rule.
beta: 10
sigma: 12
seeds: 8
stages:
  - steps: 45
    problem: {cell_nm: 50, rescore: false}
    ramp: {factor: 10, fraction: 0.7}
    optimizer.lr: 0.2
  - {keep: 3, steps: 30, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 100, outline: true}
  - {keep: 1, steps: 60, min_feature_nm: 100, outline: true}
