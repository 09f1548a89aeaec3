# The paper's study of the mode converter: 100 seeds in each of four cells.
name: mode_converter
problem: {name: mode_converter, grid_nm: 10, wavelengths_nm: [1270, 1290]}
steps: 120
seeds: 100
grid:
  - {beta: 10, sigma: 1}
  - {beta: 100, sigma: [3, 5]}
  - {beta: 1000, sigma: 5}
