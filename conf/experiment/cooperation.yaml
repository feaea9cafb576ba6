# @package _global_
# Where a second satellite pays: the best plan found, against the best with one satellite for each
# UE. The annealing does the work in both, so few samples do. See docs/findings.md.
channel:
  k_factor: system
goal:
  unserved: drop
ce:
  n_samples: 1e4
deployments: 20

hydra:
  sweeper:
    params:
      channel.kind: paper,tr38811
      system.architecture: fc,pc
      system.rician_k_db: 0,12
      system.ps_bits: 1,4
      system.max_power_dbm: 20,40
      scheme: refined_nc,refined
