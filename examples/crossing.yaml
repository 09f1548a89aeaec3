# yaml-language-server: $schema=../docs/job.schema.json
#
#        4
#        ||
#  1 ==[    ]== 2
#        ||
#        3
problem:
  name: waveguide
  size_nm: [1600, 1600]
  grid_nm: 20
  wavelengths_nm: [1530, 1570]
  ports:
    - {side: left, width_nm: 400}
    - {side: right, width_nm: 400}
    - {side: bottom, width_nm: 400}
    - {side: top, width_nm: 400}
  windows:
    - {port: 1, max: 0.01}
    - {port: 2, min: 0.9}
    - {port: 3, max: 0.01}
    - {port: 4, max: 0.01}
  objective: windows
  symmetry: mirror_xy
  fixed_border: true
ramp: true
steps: 120
seeds: 2
