"""The comparison with acados."""
