# Is 1 bit best in PC?
name: ps_bits
deployments: 1500
hydra:
  sweeper:
    params:
      system.architecture: pc
      system.ps_bits: 1,2
      scheme: proposed
