# hsray score outline.yaml outline.gds
problem: {name: doe, thickness_nm: 1699.733509997618, pixels: 400, formulation: vector,
  terms: 1600, rescore_terms: 3000}
min_feature_nm: 100
