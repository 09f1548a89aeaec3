# hsray score 400nm.yaml 400nm.csv
problem: {name: splitter_7x7, thickness_nm: 696.7569279875295, pixels: 180, formulation: vector,
  terms: 1000, rescore_terms: 2000}
min_feature_nm: 400
