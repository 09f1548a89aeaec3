# The settings of 400nm.csv, which jobs/splitter_7x7_finish.yaml found.
name: splitter_7x7
thickness_nm: 720
pixels: 180
terms: 800
formulation: vector
