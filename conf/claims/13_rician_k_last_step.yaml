# Does every scheme gain from a higher K-factor? In PC, the last step is small.
name: rician_k
deployments: 150
hydra:
  sweeper:
    params:
      system.architecture: pc
      system.rician_k_db: 18,24
      scheme: proposed,da_pa,ga_sdr
