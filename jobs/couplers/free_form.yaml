# A coupler of 4 x 4 um in 3D, fully etched, for a lensed fibre.
problem:
  name: waveguide
  process:
    substrate: 3.476
    cladding: 1.444
    layers:
      - {material: 1.444, thickness_nm: 2000}
      - {material: 3.476, thickness_nm: 220, mask: core}
    masks: {core: {width_nm: 100}}
  wavelengths_nm: [1550]
  size_nm: [4000, 4000]
  ports:
    - {side: left, width_nm: 500}
  fibre: {x_nm: 2300, tilt_deg: 7, diameter_nm: 3000}
  targets:
    - {to: 2, insertion_loss_db: 2}
budget: {core_minutes: 18}
