"""Whether a record fits its model, and if not, why. docs/warnings.md describes each check."""
