"""What the report draws of a case, gathered from the ranks."""
