"""Schemes: each joins a Stage 1 to a Stage 2."""
