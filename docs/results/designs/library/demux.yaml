# The O band to one port, and the C band to the other.
problem:
  name: waveguide
  process: soi220
  size_nm: [4000, 3000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 500, offset_nm: -550}
    - {side: right, width_nm: 500, offset_nm: 550}
  targets:
    - {to: 2, channel: {centre_nm: 1310, width_nm: 20}, insertion_loss_db: 0.9, crosstalk_db: -19}
    - {to: 3, channel: {centre_nm: 1550, width_nm: 20}, insertion_loss_db: 0.9, crosstalk_db: -19}
budget: {core_minutes: 75}
