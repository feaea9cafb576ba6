# Does each further bit lower the EE? These runs are copied from ps_bits.
name: rate_margin_ps
deployments: 1500
hydra:
  sweeper:
    params:
      system.architecture: pc
      system.ps_bits: 1,2
      scheme: proposed
