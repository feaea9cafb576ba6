"""Compute runs on Ray. Only plain data travels, so workers need no shared files."""
