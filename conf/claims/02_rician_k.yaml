# Does the proposed method beat every benchmark? These runs are copied from max_power.
name: rician_k
deployments: 160
hydra:
  sweeper:
    params:
      system.architecture: fc
      system.rician_k_db: 12
      scheme: proposed,ga_sdr,ce_nc
