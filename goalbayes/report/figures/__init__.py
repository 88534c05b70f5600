"""The figures of results, one module for each subject."""
