"""Handover: which satellite serves which UE, from instant to instant."""
