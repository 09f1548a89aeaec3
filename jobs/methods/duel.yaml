# The growing sphere against filter-and-project, in pairs. Each has the settings that won its search
# (tune_sphere.yaml, tune_baseline.yaml) on that device. The searches never saw these seeds.
problem: bend
sigma: 5
steps: 120
seeds: 40
grid:
  - {problem.name: bend, projection: hypersphere, beta: 2.321, optimizer.lr: 0.6476,
     ramp: {factor: 121.8, fraction: 0.5948}, grow: {start: 0.02696, fraction: 0.757}}
  - {problem.name: bend, projection: filter_project, beta: 2.677, optimizer.lr: 0.6149,
     ramp: {factor: 276.8, fraction: 0.654}}
  - {problem.name: mode_converter, projection: hypersphere, beta: 4.25, optimizer.lr: 0.5863,
     ramp: {factor: 240.8, fraction: 0.5256}, grow: {start: 0.01863, fraction: 0.6247}}
  - {problem.name: mode_converter, projection: filter_project, beta: 2.301, optimizer.lr: 0.2165,
     ramp: {factor: 217.5, fraction: 0.6959}}
