source: >-
  hsray's own generic silicon on insulator, etched 70 nm, over 2 um of oxide on silicon. Width and
  thickness vary as in SiEPIC/SiEPIC_EBeam_PDK at 5ed001b. The etch's corners are Cornerstone's
  tolerance, and its deviation is our assumption.
substrate: 3.476
cladding: 1.444
layers:
  - {material: 1.444, thickness_nm: 2000}
  - {material: 3.476, thickness_nm: 150}
  - {material: 3.476, thickness_nm: 70, mask: shallow}
masks:
  shallow: {gds: 1/0, width_nm: 100, spacing_nm: 100}
variation: {width_nm: 5, thickness_nm: 3, etch_depth_nm: 3}
corners: {width_nm: 20, thickness_nm: 10, etch_depth_nm: 10}
