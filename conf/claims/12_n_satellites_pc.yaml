# Does EE stay nearly constant as satellites are added? This step varies most.
name: n_satellites
deployments: 150
hydra:
  sweeper:
    params:
      system.architecture: pc
      scenario.n_satellites: 4,5
      scheme: proposed
