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
  accuracy: search
# From a gray start every seed ends on one design, so sigma varies. The rule widens by stages.
beta: 3
seeds: 1
grid:
  - {sigma: [5, 8, 12]}
stages:
  - steps: 70
    problem: {cell_nm: 50, rescore: false}
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 3, steps: 30, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 60, outline: true}
  - {keep: 2, steps: 30, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 80, outline: true}
  - {keep: 2, steps: 40, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 100, outline: true}
  - {keep: 1, steps: 80, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 100, outline: true}
  - {keep: 1, steps: 60, min_feature_nm: 100, outline: true}
