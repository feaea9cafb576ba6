# Satellites and UEs drawn at random over a square region, as in the paper.
kind: random
