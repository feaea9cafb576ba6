# @package _global_
# Energy efficiency against the Rician K-factor.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.rician_k_db: 0,6,12,18,24
      scheme: codesign,refined,proposed,ga_sdr,ce_nc,dd_g,da_pa
