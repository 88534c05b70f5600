"""Whether a record fits its model, and if not, why."""
