# The paper's study of the 89-beam splitter: its loss, 20 seeds, and indices free to drift.
name: doe
problem: {name: doe, terms: 317, formulation: laurent, loss: variance}
projection: hypersphere
beta: 10
sigma: 1.5
optimizer: lbfgs
steps: 150
seeds: 20
