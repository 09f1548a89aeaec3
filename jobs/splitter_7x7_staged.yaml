# splitter_7x7.yaml and splitter_7x7_finish.yaml as one job.
problem: {name: splitter_7x7, thickness_nm: 720}
min_feature_nm: 400
seeds: 4
stages:
  - {problem: {terms: 300, rescore_terms: 600}, steps: 120}
  - {keep: 1, problem: {terms: 800, efficiency_weight: 0.5}, steps: 50}
