# The stack and the fibre of ebeam_gc_tm1550.gds, from SiEPIC's kit, for `hsray score`.
problem:
  name: grating_coupler
  process:
    substrate: 3.476
    cladding: 1.444
    layers:
      - {material: 1.444, thickness_nm: 3000}
      - {material: 3.476, thickness_nm: 220, mask: core}
  polarization: tm
  length_nm: 19000
  fibre: {x_nm: 2900, tilt_deg: 6.9, diameter_nm: 9000}
