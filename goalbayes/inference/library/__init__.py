"""The paper's results for any linear operators: `solve` and what it returns."""
