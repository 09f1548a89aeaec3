# A tap of 20 % in nitride.
problem:
  name: waveguide
  process:
    # SiEPIC's 400 nm of nitride. Its kit states no variation, so this one is our own guess.
    preset: siepic_sin
    masks: {core: {width_nm: 200, spacing_nm: 200}}
    variation: {width_nm: 10, thickness_nm: 5}
  wavelengths_nm: {from: 1290, to: 1330}
  size_nm: [8000, 3500]
  ports:
    - {side: left, width_nm: 800}
    - {side: right, width_nm: 800, offset_nm: -1000}
    - {side: right, width_nm: 800, offset_nm: 1000}
  targets:
    - {to: [2, 3], split: [80, 20], excess_loss_db: 0.5, return_loss_db: 20}
budget: {core_minutes: 20}
