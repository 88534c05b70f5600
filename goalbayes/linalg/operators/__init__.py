"""Linear maps between blocks of vectors, and their forms for NumPy and PETSc."""
