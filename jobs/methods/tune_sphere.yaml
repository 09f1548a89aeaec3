# Tunes the growing sphere for jobs/methods/duel.yaml, on seeds that the duel never sees. The baseline gets
# the same budget in tune_baseline.yaml. Run both again with --set problem=mode_converter.
problem: bend
projection: hypersphere
sigma: 5
steps: 120
seeds: [100, 101, 102]
search:
  points: 36
  sampler: tpe
  space:
    beta: {min: 1, max: 40, log: true}
    ramp.factor: {min: 10, max: 500, log: true}
    ramp.fraction: {min: 0.5, max: 1}
    optimizer.lr: {min: 0.03, max: 0.8, log: true}
    grow.start: {min: 0.01, max: 0.5, log: true}
    grow.fraction: {min: 0.1, max: 0.9}
