# From the first mode to the second of a wider guide.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1530, to: 1570}
  size_nm: [4000, 2000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 900, mode: 2}
    - {side: right, width_nm: 900}
  targets:
    - {to: 2, insertion_loss_db: 0.5, return_loss_db: 20, crosstalk_db: -20}
budget: {core_minutes: 20}
