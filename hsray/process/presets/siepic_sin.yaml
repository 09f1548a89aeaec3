source: >-
  SiEPIC's nitride, made by Applied Nanotools: SiEPIC/SiEPIC_EBeam_PDK at 5ed001b. It states no
  variation. We assume the index of an LPCVD film, and take the 3 um of oxide above as endless.
substrate: Si
cladding: SiO2
layers:
  - {material: SiO2, thickness_nm: 4500}
  - {material: Si3N4, thickness_nm: 400, mask: core, wall_deg: 7}
masks:
  core: {gds: 4/0, width_nm: 120, spacing_nm: 120}
corner_angle_deg: 80
