# @package _global_
# The proposed scheme, its benchmarks, `refined` and `codesign`, at full size on a few deployments.
# `make run` sweeps this.
deployments: 4

hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scheme: proposed,refined,codesign,ce_nc,dd_g,da_pa,ga_sdr
