# An even 1 x 2 splitter in 2 x 2 um of 220 nm silicon.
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
    - {side: right, width_nm: 500, offset_nm: -600}
    - {side: right, width_nm: 500, offset_nm: 600}
  symmetry: mirror_y
  windows:
    - {port: 2, min: 0.485}
    - {port: 3, min: 0.485}
  objective: targets
  accuracy: search
beta: 3
seeds: 3
grid:
  - {sigma: [7, 10, 14]}
stages:
  - steps: 90
    problem: {cell_nm: 50, rescore: false}
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 5, steps: 40, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 75, outline: true}
  - {keep: 3, steps: 50, problem: {cell_nm: 50, rescore: false}, min_feature_nm: 100, outline: true}
  - {keep: 1, steps: 70, min_feature_nm: 100, outline: true}
