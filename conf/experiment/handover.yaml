# @package _global_
# The four handover rules, for half an hour of a Walker shell over ten central European cities.
# It needs no file. docs/guides/handover.md explains it.
defaults:
  - override /scenario: walker

deployments: 120
scheme: fast
system:
  architecture: pc
scenario:
  altitude_km: 550
  phasing: 39
  step_s: 15
goal:
  objective: power
  unserved: drop

hydra:
  sweeper:
    params:
      handover.rule: nearest,hysteresis,longest,planned
      handover.margin_db: 0.5,3
      handover.cost_j: 1,3,30
