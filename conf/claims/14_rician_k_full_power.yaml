# Does every scheme gain from a higher K-factor? This one varies most.
name: rician_k
deployments: 1600
hydra:
  sweeper:
    params:
      system.architecture: pc
      system.rician_k_db: 18,24
      scheme: da_pa
