# The root of every configuration. The keys and their defaults are declared once, in the code:
# `leoopt sweep --dry-run` prints them all, and docs/reference/configuration.md explains them.
defaults:
  - scenario: random
  - _self_
  - experiment: null
