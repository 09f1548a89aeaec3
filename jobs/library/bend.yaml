# A 90 degree bend.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1500, to: 1600}
  size_nm: [2000, 2000]
  ports:
    - {side: left, width_nm: 500, offset_nm: 500}
    - {side: bottom, width_nm: 500, offset_nm: 500}
  targets:
    - {to: 2, insertion_loss_db: 0.12, return_loss_db: 20}
budget: {core_minutes: 10}
