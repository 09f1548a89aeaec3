# From the first mode to the third of a wider guide.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1290, to: 1330}
  size_nm: [3500, 2000]
  ports:
    - {side: left, width_nm: 400}
    - {side: right, width_nm: 1100, mode: 3}
    - {side: right, width_nm: 1100}
  targets:
    - {to: 2, insertion_loss_db: 0.5, return_loss_db: 20, crosstalk_db: -20}
budget: {core_minutes: 20}
