# yaml-language-server: $schema=hsray.schema.json
#
#   hsray plan job.yaml      check this file, and estimate time and memory
#   hsray run job.yaml       run it; with more seeds or cells, only the new trials are computed
#   hsray report runs/job    write an HTML report
#
# Only `problem` is required.

problem:
  name: bend                    # or mode_converter, waveguide, doe, ..., or file.py:function
  grid_nm: 20                   # coarse, for a quick first run; the default is 10
  wavelengths_nm: [1270, 1290]

projection: hypersphere         # or hypercube, the baseline
beta: 50                        # sharpness of the projection
steps: 100
seeds: 2                        # the seeds 0 and 1; or a list

# Each entry overrides the settings above, and a list fans out. Any setting can go here by its
# dotted name, like optimizer.lr or problem.grid_nm. Each seed runs in every cell.
grid:
  - {sigma: [1.5, 2.5]}         # the blur, in pixels

# optimizer: {name: adam, lr: 0.01}   # by default, lr follows from beta and sigma
# ramp: true                          # raise beta at the end, so that binarizing costs less
# min_feature_nm: 80                  # end with no narrower line or gap
# start: design.csv                   # or {sweep: runs/earlier, noise: 0.1}
