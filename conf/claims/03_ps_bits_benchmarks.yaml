# Does the proposed method beat every benchmark? These runs are copied from max_power.
name: ps_bits
deployments: 160
hydra:
  sweeper:
    params:
      system.architecture: fc
      system.ps_bits: 3
      scheme: proposed,ga_sdr,ce_nc
