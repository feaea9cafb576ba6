"""Channels: from the geometry to a gain and a Rician K for each path."""
