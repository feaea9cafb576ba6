# @package _global_
# Ka-band dishes that follow their satellite, by dish size and power limit, for an hour of a Walker
# shell over ten cities. docs/guides/channel.md states the assumptions.
defaults:
  - override /scenario: walker

deployments: 120
scheme: fast
channel:
  kind: tr38811
  environment: suburban
handover:
  rule: planned
goal:
  objective: power
  unserved: drop
system:
  carrier_hz: 20e9
  bandwidth_hz: 100e6
  noise_figure_db: 1.2
  antenna_temperature_k: 150
  element_pattern: tr38901
scenario:
  altitude_km: 550
  phasing: 39
  step_s: 30
  demand_min: 0.5  # 50 Mbit/s
  demand_max: 1

hydra:
  sweeper:
    params:
      system.dish_diameter_m: 0.35,0.6,1.2
      system.architecture: fc,pc
