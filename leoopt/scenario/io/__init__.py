"""Readers of users' files: scenarios, sites and orbits."""
