"""Solvers of sparse symmetric systems and of pencils."""
