# Two guides that cross.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1530, to: 1570}
  size_nm: [4000, 4000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 500}
    - {side: top, width_nm: 500}
    - {side: bottom, width_nm: 500}
  targets:
    - {to: 2, insertion_loss_db: 0.3, return_loss_db: 20, crosstalk_db: -30}
budget: {core_minutes: 20}
