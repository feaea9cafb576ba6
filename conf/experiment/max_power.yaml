# @package _global_
# Energy efficiency against each satellite's power limit.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.max_power_dbm: 10,20,25,30,40
      scheme: codesign,refined,proposed,ga_sdr,ce_nc,dd_g,da_pa
