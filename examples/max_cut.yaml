# yaml-language-server: $schema=../docs/job.schema.json
problem:
  name: max_cut.py:cut
  shape: 20
  options: {density: 0.3}
  rank_by: edges_cut
  maximize: true
steps: 100
seeds: 6
grid:
  - {beta: [1, 3]}
