"""The HTML report of an experiment, and the manual's page on the paper."""
