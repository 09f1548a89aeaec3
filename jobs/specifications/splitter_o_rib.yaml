# An even splitter in a silicon rib.
problem:
  name: waveguide
  process:
    # 220 nm of silicon, etched 130 nm.
    substrate: 1.444
    cladding: 1.444
    layers:
      - {material: 3.476, thickness_nm: 90}
      - {material: 3.476, thickness_nm: 130, mask: core}
    masks:
      core: {gds: 1/0, width_nm: 120, spacing_nm: 120}
    variation: {width_nm: 5, thickness_nm: 3}
  wavelengths_nm: {from: 1290, to: 1330}
  size_nm: [4000, 2400]
  ports:
    - {side: left, width_nm: 450}
    - {side: right, width_nm: 450, offset_nm: -675}
    - {side: right, width_nm: 450, offset_nm: 675}
  targets:
    - {to: [2, 3], excess_loss_db: 0.4, imbalance_db: 0.2, return_loss_db: 20}
budget: {core_minutes: 20}
