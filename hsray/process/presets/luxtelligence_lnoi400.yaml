source: >-
  Luxtelligence's LNOI400, x-cut niobate: Luxtelligence/lxt_pdk_gf at fdd563b. Its rule is not
  public, so give your own. We put the extraordinary axis along y, take the slab, layer 3/0, to cover
  the device, and take the 2 um of oxide above as endless.
substrate: Si
cladding: SiO2
layers:
  - {material: SiO2, thickness_nm: 4700}
  - {material: [LiNbO3_o, LiNbO3_e, LiNbO3_o], thickness_nm: 200}
  - {material: [LiNbO3_o, LiNbO3_e, LiNbO3_o], thickness_nm: 200, mask: ridge, wall_deg: 13, drawn_at: 1}
masks:
  ridge: {gds: 2/0}
