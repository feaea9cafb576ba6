"""From config files and overrides to a checked grid of runs."""
