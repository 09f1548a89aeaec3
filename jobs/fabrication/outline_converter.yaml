# Outlines against pixels under an 80 nm rule, with nothing else tuned.
problem: {name: mode_converter, rescore: false}
min_feature_nm: 80
steps: 120
seeds: 20
grid:
  - {outline: [false, true]}
