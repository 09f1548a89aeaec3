# The most light into a fibre at 1550 nm, as drawn, with one etch of 70 nm.
problem:
  name: grating_coupler
  process: {preset: soi220_grating, corners: null, variation: null}
  fibre: {tilt_deg: 7, diameter_nm: 10400, x_range_nm: [3000, 8000]}
  objective: mean
start: {shape: bragg}
seeds: 6
stages:
  - {problem.cell_nm: 40, problem.rescore: false, steps: 40}
  - {keep: 1, steps: 30}
