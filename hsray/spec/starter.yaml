# yaml-language-server: $schema=hsray.schema.json
#
#   hsray plan job.yaml      check this file, and estimate time and memory
#   hsray run job.yaml       run it; with more seeds or cells, only the new trials are computed
#   hsray report runs/job    write an HTML report
#
# Only `problem` is required.

problem:
  name: bend                    # or mode_converter, waveguide, grating, ..., or file.py:function
  grid_nm: 20                   # coarse, for a quick first run; the default is 10
  wavelengths_nm: [1270, 1290]
  objective: targets            # meet the windows: by default -0.5 dB through, -20 dB back
  # thickness_nm: 220           # makes it a real slab. Without this, it is a 2D model

# The sphere grows from gray to its full size while the projection sharpens.
projection: hypersphere         # or hypercube or filter_project, the baselines
beta: 3                         # sharpness at the first step
ramp: {factor: 150, fraction: 0.6}
grow: {start: 0.03, fraction: 0.6}
optimizer: {name: adam, lr: 0.3}
steps: 100
seeds: 2                        # the seeds 0 and 1; or a list

# Each entry overrides the settings above, and a list fans out. Any setting can go here by its
# dotted name, like optimizer.lr or problem.grid_nm. Each seed runs in every cell.
grid:
  - {sigma: [1.5, 2.5]}         # the blur, in pixels

# min_feature_nm: 80                  # end with no narrower line or gap
# outline: true                       # and on smooth polygons, which pass a foundry's check
# start: design.csv                   # or {sweep: runs/earlier, noise: 0.1}
