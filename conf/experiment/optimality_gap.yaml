# @package _global_
# Each scheme's distance from the proven bound, at full size. The paper has no such figure.
# Without phase error `nonrobust` is `proposed`, so it is left out.
hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scheme: exhaustive,codesign,refined,joint,proposed,ga_sdr,ce_nc,dd_g,da_pa,sum_rate_ee
