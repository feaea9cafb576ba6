# Does the robust design gain more in PC?
name: phase_variance
deployments: 60
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      system.phase_variance: 1
      scheme: proposed,nonrobust
