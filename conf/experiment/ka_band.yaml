# @package _global_
# Fixed terminals in Ka band, against the power limit. docs/guides/channel.md states the assumptions.
channel:
  kind: tr38811
  environment: suburban
  fading_draws: 2000
goal:
  unserved: drop
system:
  carrier_hz: 20e9
  bandwidth_hz: 100e6
  noise_figure_db: 1.2
  antenna_temperature_k: 150
  ue_gain_dbi: 30
  element_pattern: tr38901
scenario:
  demand_min: 0.25  # 25 Mbit/s
  demand_max: 0.5
ce:
  n_samples: 1e5
deployments: 20

hydra:
  sweeper:
    params:
      system.max_power_dbm: 25,30,35,40
      system.architecture: fc,pc
      scheme: proposed,refined
