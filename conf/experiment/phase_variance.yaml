# @package _global_
# Residual phase error: the design that allows for it against the one that does not.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.phase_variance: 0,0.1,0.3,0.6,1
      scheme: proposed,nonrobust
