"""Solvers: how the best positive semidefinite coefficient matrix is found."""
