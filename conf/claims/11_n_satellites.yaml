# Does EE stay nearly constant as satellites are added?
name: n_satellites
deployments: 60
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scenario.n_satellites: 4,5,6,7
      scheme: proposed
