"""Blocks of vectors, operators, factorisations, shell matrices and MPI helpers."""
