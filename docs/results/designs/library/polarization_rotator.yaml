# From TM light to TE light, under air and as drawn.
problem:
  name: waveguide
  process: {preset: soi220, cladding: air, corners: null, variation: null}
  wavelengths_nm: {from: 1530, to: 1565}
  size_nm: [8000, 2000]
  ports:
    - {side: left, width_nm: 500, polarization: tm}
    - {side: right, width_nm: 500}
  targets:
    - {to: 2, insertion_loss_db: 0.8}
budget: {core_minutes: 90}
