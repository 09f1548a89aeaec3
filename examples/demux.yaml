# yaml-language-server: $schema=../docs/job.schema.json
#      [    ]== 3   1550 nm
#  1 ==[    ]
#      [    ]== 2   1310 nm
problem:
  name: waveguide
  size_nm: [2000, 2000]
  grid_nm: 20
  wavelengths_nm: [1310, 1550]
  ports:
    - {side: left, width_nm: 400}
    - {side: right, width_nm: 400, offset_nm: -500}
    - {side: right, width_nm: 400, offset_nm: 500}
  windows:
    - {port: 1, max: 0.01}
    - {port: 2, min: 0.9, below_nm: 1400}
    - {port: 3, max: 0.01, below_nm: 1400}
    - {port: 2, max: 0.01, from_nm: 1400}
    - {port: 3, min: 0.9, from_nm: 1400}
  objective: targets
  fixed_border: true
beta: 3
sigma: 2
ramp: {factor: 150, fraction: 0.6}
grow: {start: 0.03, fraction: 0.6}
optimizer: {lr: 0.3}
steps: 100
seeds: 2
