# @package _global_
# The paper's study of phase-shifter resolution, on its own channel and on 3GPP's. See docs/guides/channel.md.
goal:
  unserved: drop
ce:
  n_samples: 3e4
deployments: 30

hydra:
  sweeper:
    params:
      channel.kind: paper,tr38811
      channel.environment: suburban,dense_urban
      system.architecture: fc,pc
      system.ps_bits: 1,2,3,4
