# Two masks: from a rib guide on a wide slab to a narrow strip, in 1.6 um, with both etches free.
problem:
  name: waveguide
  process:
    layers:
      - {material: Si, thickness_nm: 90, mask: slab}
      - {material: Si, thickness_nm: 130, mask: ridge}
    masks:
      slab: {gds: 3/0, width_nm: 120, spacing_nm: 120}
      ridge: {gds: 1/0, width_nm: 100, spacing_nm: 100}
  wavelengths_nm: {from: 1530, to: 1565, count: 2}
  size_nm: [1600, 2000]
  grid_nm: 20
  ports:
    - {side: left, masks: {slab: 2000, ridge: 1000}}
    - {side: right, masks: {slab: 400, ridge: 400}}
  symmetry: mirror_y
  windows:
    - {port: 2, min_db: -0.3}
  objective: targets
  accuracy: search
beta: 3
sigma: 5
seeds: 3
stages:
  - steps: 60
    min_feature_nm: null
    problem.rescore: false
    grow: {start: 0.03, fraction: 0.6}
    ramp: {factor: 60, fraction: 0.6}
    optimizer.lr: 0.3
  - {keep: 1, steps: 40}
