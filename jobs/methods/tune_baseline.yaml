# Tunes filter-and-project for jobs/methods/duel.yaml, on the budget and the seeds of tune_sphere.yaml.
problem: bend
projection: filter_project
sigma: 5
steps: 120
seeds: [100, 101, 102]
search:
  points: 36
  sampler: tpe
  space:
    beta: {min: 2, max: 80, log: true}   # half as sharp as the sphere at the same beta
    ramp.factor: {min: 10, max: 500, log: true}
    ramp.fraction: {min: 0.5, max: 1}
    optimizer.lr: {min: 0.03, max: 0.8, log: true}
