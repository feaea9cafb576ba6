# @package _global_
# The demand-aware objective against sum-rate efficiency: each UE's rate, and the sum rate.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.max_power_dbm: 20,30,40
      scheme: proposed,sum_rate_ee
