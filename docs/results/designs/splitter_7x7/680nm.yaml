# hsray score 680nm.yaml 680nm.csv
problem: {name: splitter_7x7, thickness_nm: 702.1151792397918, pixels: 180, formulation: vector,
  terms: 1000, rescore_terms: 2000}
min_feature_nm: 680
