# hsray score 600nm.yaml 600nm.csv
problem: {name: splitter_7x7, thickness_nm: 690.9852883720521, pixels: 180, formulation: vector,
  terms: 1000, rescore_terms: 2000}
min_feature_nm: 600
