# A mirror at the end of a guide.
problem:
  name: waveguide
  process: soi220
  wavelengths_nm: {from: 1290, to: 1330}
  size_nm: [2500, 2000]
  ports:
    - {side: left, width_nm: 400}
  targets:
    - {to: 1, insertion_loss_db: 0.5}
budget: {core_minutes: 20}
