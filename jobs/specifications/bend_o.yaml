# A 90 degree bend.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1290, to: 1330}
  size_nm: [2000, 2000]
  ports:
    - {side: left, width_nm: 400}
    - {side: bottom, width_nm: 400}
  targets:
    - {to: 2, insertion_loss_db: 0.3, return_loss_db: 20}
budget: {core_minutes: 20}
