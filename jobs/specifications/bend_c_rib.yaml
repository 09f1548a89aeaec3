# A 90 degree bend in a silicon rib.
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
  wavelengths_nm: {from: 1530, to: 1570}
  size_nm: [3600, 3600]
  ports:
    - {side: left, width_nm: 600, offset_nm: 900}
    - {side: bottom, width_nm: 600, offset_nm: 900}
  targets:
    - {to: 2, insertion_loss_db: 0.5, return_loss_db: 20}
budget: {core_minutes: 20}
