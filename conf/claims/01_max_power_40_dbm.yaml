# Does the proposed method beat every benchmark? In FC, two came level with it.
name: max_power
deployments: 160
hydra:
  sweeper:
    params:
      system.architecture: fc
      system.max_power_dbm: 40
      scheme: proposed,ga_sdr,ce_nc
