# Are all schemes alike at low power, and does the proposed method's lead grow from there?
name: max_power
deployments: 100
hydra:
  sweeper:
    params:
      system.architecture: fc
      system.max_power_dbm: 10
      scheme: proposed,ga_sdr,ce_nc,dd_g
