# @package _global_
# The greatest efficiency at which every UE gets its demand: the paper's algorithm, a simple rule,
# the best single plan, and beam hopping with its bound on all of them. `make run` sweeps this.
deployments: 16
goal:
  min_service: 1

hydra:
  sweeper:
    params:
      scheme: proposed,dd_g,fast,hopping
