# @package _global_
# Energy efficiency against DAC resolution, for the paper's method and its benchmarks.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.dac_bits: 1,2,3,5,7,9,12,15
      scheme: codesign,refined,proposed,ga_sdr,ce_nc,dd_g,da_pa
