source: >-
  Cornerstone's nitride: design guidelines, run 13, in gdsfactory/cspdk at 9a729c1. The indices are
  its measured ones at 1550 nm, and the corners its tolerance. We assume vertical walls and corners
  of 80 degrees, and take the 2 um of oxide above as endless.
substrate: 3.4795
cladding: 1.4484
layers:
  - {material: 1.4484, thickness_nm: 3000}
  - {material: 2.0626, thickness_nm: 300, mask: core}
masks:
  core: {gds: 203/0, width_nm: 250, spacing_nm: 250}
layout_grid_nm: 1
corners: {thickness_nm: 15}
