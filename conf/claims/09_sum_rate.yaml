# Does the proposed method give up very little sum rate?
name: sum_rate
deployments: 50
hydra:
  sweeper:
    params:
      system.architecture: fc
      system.max_power_dbm: 20
      scheme: proposed,sum_rate_ee
