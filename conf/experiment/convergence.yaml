# @package _global_
# How both stages of the paper's method converge.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scheme: proposed
