"""Branch and bound over all configurations. docs/reference/proof.md argues why each bound holds."""
