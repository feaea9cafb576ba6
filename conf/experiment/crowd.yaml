# @package _global_
# The same total demand, spread over ever more UEs: beam hopping, against `fast` taking turns.
# See docs/guides/hopping.md.
scenario:
  total_demand: 18
goal:
  unserved: share
deployments: 5

hydra:
  sweeper:
    params:
      system.architecture: fc,pc
      scenario.n_ues: 4,10,20,40,100,200
      scheme: hopping,fast
