# @package _global_
# Energy efficiency against the number of satellites, L.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scenario.n_satellites: 4,5,6,7
      scheme: proposed
