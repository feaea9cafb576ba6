# @package _global_
# Handhelds in S band, in 3GPP's four environments. docs/guides/channel.md states the assumptions.
channel:
  kind: tr38811
  fading_draws: 2000
goal:
  unserved: drop
system:
  carrier_hz: 2e9
  bandwidth_hz: 5e6
  noise_figure_db: 7
  element_pattern: tr38901
scenario:
  demand_min: 0.2  # 1 Mbit/s
  demand_max: 0.4
ce:
  n_samples: 1e5
deployments: 20

hydra:
  sweeper:
    params:
      channel.environment: rural,suburban,urban,dense_urban
      system.architecture: fc,pc
      scheme: proposed,refined
