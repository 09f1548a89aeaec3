# Two guides that cross.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1500, to: 1600}
  size_nm: [4000, 4000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 500}
    - {side: top, width_nm: 500}
    - {side: bottom, width_nm: 500}
  targets:
    - {to: 2, insertion_loss_db: 0.16, return_loss_db: 20, crosstalk_db: -36}
budget: {core_minutes: 25}
