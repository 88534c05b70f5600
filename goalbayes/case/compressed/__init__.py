"""The offline stage of the paper's problem."""
