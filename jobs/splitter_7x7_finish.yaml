# Refines the best design of splitter_7x7.yaml at the benchmark's 800 terms. search.csv is that
# design; after a search of your own, use `start: {sweep: ../runs/splitter_7x7, noise: 0}`.
name: splitter_7x7_finish
problem: {name: splitter_7x7, thickness_nm: 720, terms: 800, efficiency_weight: 0.5}
start: {design: ../docs/results/designs/splitter_7x7/search.csv, noise: 0}
min_feature_nm: 400
steps: 50
seeds: 1
