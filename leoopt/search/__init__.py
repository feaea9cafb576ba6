"""Stage 1: which satellite serves which UE, with how many RF chains."""
