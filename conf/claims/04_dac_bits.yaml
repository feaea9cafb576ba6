# Does the proposed method beat every benchmark? The default resolution is not on this axis.
name: dac_bits
deployments: 200
hydra:
  sweeper:
    params:
      system.architecture: fc
      system.dac_bits: 15
      scheme: proposed,ce_nc
