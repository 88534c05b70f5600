"""Bases, factors and projectors of matrices with a low numerical rank."""
