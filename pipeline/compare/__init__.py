"""Stored runs beside each other: their bounds, gaps and means."""
