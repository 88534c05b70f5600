"""Results in words. Nothing here loads matplotlib."""
