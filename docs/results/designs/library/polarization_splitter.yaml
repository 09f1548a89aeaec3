# TE light to one guide and TM light to the other, as drawn.
problem:
  name: waveguide
  process: {preset: soi220, corners: null, variation: null}
  wavelengths_nm: {from: 1530, to: 1565}
  size_nm: [4000, 3000]
  ports:
    - {side: left, width_nm: 500}
    - {side: right, width_nm: 500, offset_nm: -750}
    - {side: right, width_nm: 500, offset_nm: 750, polarization: tm}
    - {side: left, width_nm: 500, polarization: tm}
  targets:
    - {input: 1, to: 2, insertion_loss_db: 0.6}
    - {input: 4, to: 3, insertion_loss_db: 0.6}
budget: {core_minutes: 25}
