"""Stage 2: the power on each link."""
