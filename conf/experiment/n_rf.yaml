# @package _global_
# Energy efficiency against the RF chains on each satellite, N_RF.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.n_rf: 3,4,5,6,8
      scheme: proposed
