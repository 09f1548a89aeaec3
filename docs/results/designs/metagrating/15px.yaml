# hsray score 15px.yaml 15px.csv
problem:
  name: metagrating
  thickness_nm: 325.0
  pixels: [118, 45]
  formulation: vector
  terms: 400
  rescore_terms: 800
min_feature_nm: 174
