"""Offline analysis, and the design of self-optimizing control."""
