# @package _global_
# The gap to joint optimisation and to exhaustive search, on the paper's reduced setup.
scenario:
  n_satellites: 2
  n_ues: 4
system:
  n_rf: 3

hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.rician_k_db: 0,8,16,24
      scheme: exhaustive,joint,refined,proposed
