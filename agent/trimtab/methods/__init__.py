"""Steady-state optimizers, one family a file."""
