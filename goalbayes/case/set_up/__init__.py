"""Checks of a case that need no readings, one module for each kind of fault."""
