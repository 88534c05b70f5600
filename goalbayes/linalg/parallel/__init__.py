"""How rows and work are spread over the ranks."""
