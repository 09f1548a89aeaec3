# Refines the best design of splitter_7x7.yaml, which must have run first, at 800 terms.
name: splitter_7x7_finish
problem: {name: splitter_7x7, thickness_nm: 720, terms: 800, efficiency_weight: 0.5}
start: {sweep: ../runs/splitter_7x7, noise: 0}
min_feature_nm: 400
steps: 50
seeds: 1
