"""The saved model of the paper's problem, and its result for a record."""
