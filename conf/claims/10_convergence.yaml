# Does the search concentrate on one configuration?
name: convergence
deployments: 150
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scheme: proposed
