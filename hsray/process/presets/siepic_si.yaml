source: >-
  SiEPIC's silicon, made by Applied Nanotools: SiEPIC/SiEPIC_EBeam_PDK at 5ed001b. The variation is
  that between wafers. We take the 2.5 um of oxide above as endless.
substrate: Si
cladding: SiO2
layers:
  - {material: SiO2, thickness_nm: 2000}
  - {material: Si, thickness_nm: 220, mask: core, wall_deg: 2}
masks:
  core: {gds: 1/0, width_nm: 70, spacing_nm: 70}
corner_angle_deg: 80
variation: {width_nm: 5, thickness_nm: 3}
corners: {width_nm: 20, thickness_nm: 10}
