# @package _global_
# Energy efficiency against rate margin, as the phase-shifter resolution rises.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.ps_bits: 1,2,3,4
      scheme: proposed
