# The paper's toy study: the sphere against the cube, with the same optimizer for both.
name: toy
problem: {name: toy, size: 1024, target: 0.25}
optimizer: {name: adam, lr: 0.01}
sigma: 0
steps: 400
seeds: 8
grid:
  - {projection: [hypersphere, hypercube], beta: [5, 10, 20, 50, 100]}
