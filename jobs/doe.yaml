# The paper's study of the 89-beam splitter: its loss, 20 seeds, and indices free to drift.
name: doe
problem: {name: doe, terms: 401, formulation: laurent, loss: variance}
projection: hypersphere
beta: 10
sigma: 1
optimizer: lbfgs
steps: 200
seeds: 20
