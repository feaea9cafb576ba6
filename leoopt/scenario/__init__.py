"""Where the satellites and UEs are."""
