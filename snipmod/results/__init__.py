"""Results: a fit, and everything that is computed from one."""
