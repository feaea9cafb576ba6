# @package _global_
# What meeting the demand costs: the best efficiency against the floor on service. See docs/guides/goals.md.
ce:
  n_samples: 1e5

hydra:
  sweeper:
    params:
      goal.min_service: 0.5,0.6,0.7,0.8,0.9,1
      system.architecture: fc,pc
      scheme: proposed,refined,codesign
