"""The record as SQL views and as files for other programs."""
