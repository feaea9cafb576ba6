"""Branch and bound over all configurations. docs/proof.md argues why each bound holds."""
