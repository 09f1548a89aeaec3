# The O band to one port, and the C band to the other.
problem:
  name: waveguide
  process: soi220
  size_nm: [4000, 2400]
  ports:
    - {side: left, width_nm: 450}
    - {side: right, width_nm: 450, offset_nm: -575}
    - {side: right, width_nm: 450, offset_nm: 575}
  targets:
    - {to: 2, channel: {centre_nm: 1310, width_nm: 20}, insertion_loss_db: 1, crosstalk_db: -15}
    - {to: 3, channel: {centre_nm: 1550, width_nm: 20}, insertion_loss_db: 1, crosstalk_db: -15}
budget: {core_minutes: 20}
