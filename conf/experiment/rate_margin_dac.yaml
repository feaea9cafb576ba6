# @package _global_
# Energy efficiency against rate margin, as the DAC resolution rises.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.dac_bits: 1,2,4,6,10,15
      scheme: proposed
