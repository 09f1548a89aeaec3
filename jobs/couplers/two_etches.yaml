# The most light into a fibre at 1550 nm, as drawn, with an etch of 110 nm and a full one.
problem:
  name: grating_coupler
  process:
    substrate: 3.476
    cladding: 1.444
    layers:
      - {material: 1.444, thickness_nm: 2000}
      - {material: 3.476, thickness_nm: 110, mask: deep}
      - {material: 3.476, thickness_nm: 110, mask: shallow}
    masks:
      deep: {width_nm: 100}
      shallow: {width_nm: 100}
  fibre: {tilt_deg: 7, diameter_nm: 10400, x_range_nm: [3000, 8000]}
  objective: mean
  windows: [{port: 2, min: 0.75}]
start: {shape: bragg}
seeds: 6
stages:
  - {problem.cell_nm: 40, problem.rescore: false, steps: 80}
  - {keep: 1, steps: 40}
