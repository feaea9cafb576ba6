# @package _global_
# Energy efficiency against the number of UEs, K.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scenario.n_ues: 6,8,10,12,14
      scheme: proposed
