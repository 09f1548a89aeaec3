# A 90 degree bend in 220 nm of silicon, solved in 3D, that holds at the process's corners.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1530, to: 1565}
  size_nm: [1800, 1800]
  ports:
    - {side: left, width_nm: 500}
    - {side: bottom, width_nm: 500}
  targets:
    - {to: 2, insertion_loss_db: 0.3, return_loss_db: 20}
budget: {core_minutes: 5}
