# @package _global_
# The paper's setup at full size, on a few deployments. `make run` sweeps this.
deployments: 5

hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scheme: proposed
