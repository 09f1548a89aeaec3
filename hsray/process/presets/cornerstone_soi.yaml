source: >-
  Cornerstone's SOI, fully etched: design guidelines, call 48, in gdsfactory/cspdk at 9a729c1. The
  indices are its measured ones at 1550 nm, and the corners its tolerances. We assume vertical walls,
  and take the 1 um of oxide above as endless.
substrate: 3.4795
cladding: 1.4484
layers:
  - {material: 1.4484, thickness_nm: 2000}
  - {material: 3.4795, thickness_nm: 220, mask: core}
masks:
  core: {gds: 3/0, width_nm: 350, spacing_nm: 200}
corner_angle_deg: 45
layout_grid_nm: 1
corners: {thickness_nm: 20}
