# @package _global_
# Energy efficiency against phase-shifter resolution.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.ps_bits: 1,2,3,4
      scheme: codesign,refined,proposed,ga_sdr,ce_nc,dd_g,da_pa
