# From the first mode to the second of a wider guide.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1500, to: 1600}
  size_nm: [4000, 2000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 1000, mode: 2}
  targets:
    - {to: 2, insertion_loss_db: 0.2, return_loss_db: 20}
budget: {core_minutes: 60}
