# @package _global_
# An hour of a 1,584-satellite Walker shell (53 degrees, 550 km) over ten central European cities.
# It needs no file; add scenario.sites=FILE for your own places.
defaults:
  - override /scenario: walker

deployments: 30
scenario:
  altitude_km: 550
  inclination_deg: 53
  n_planes: 72
  satellites_per_plane: 22
  phasing: 39
  step_s: 120

hydra:
  sweeper:
    params:
      scheme: refined,dd_g
