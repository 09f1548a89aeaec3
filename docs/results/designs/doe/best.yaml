# The settings of best.csv, which jobs/devices/doe_binary_finish.yaml found.
name: doe
thickness_nm: 1600
pixels: 400
terms: 800
formulation: vector
