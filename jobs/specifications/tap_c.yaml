# A tap of 10 %.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1530, to: 1570}
  size_nm: [3500, 2000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 500, offset_nm: -550}
    - {side: right, width_nm: 500, offset_nm: 550}
  targets:
    - {to: [2, 3], split: [90, 10], excess_loss_db: 0.5, return_loss_db: 20}
budget: {core_minutes: 20}
