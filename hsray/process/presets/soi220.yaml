source: >-
  hsray's own generic silicon on insulator. The variation and the corners are those of
  SiEPIC/SiEPIC_EBeam_PDK at 5ed001b.
substrate: 1.444
cladding: 1.444
layers:
  - {material: 3.476, thickness_nm: 220, mask: core}
masks:
  core: {gds: 1/0, width_nm: 100, spacing_nm: 100}
variation: {width_nm: 5, thickness_nm: 3}
corners: {width_nm: 20, thickness_nm: 10}
