# A real 90 degree bend at 10 nm: four seeds in each of two cells.
name: quickstart
problem: bend
steps: 120
seeds: 4
grid:
  - {beta: 100, sigma: [3, 5]}
