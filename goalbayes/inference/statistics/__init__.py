"""Tests of residuals, and the processes that describe them."""
