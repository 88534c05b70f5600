"""A saved model, its results and their diagnosis. Loads no FEniCSx, PETSc or MPI."""
