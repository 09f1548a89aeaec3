# An even splitter, in one piece.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1500, to: 1600}
  size_nm: [3000, 2000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 500, offset_nm: -550}
    - {side: right, width_nm: 500, offset_nm: 550}
  targets:
    - {to: [2, 3], insertion_loss_db: 3.09, return_loss_db: 20}
tidy: {one_piece: true}
budget: {core_minutes: 12}
