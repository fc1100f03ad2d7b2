"""Steady states, and what the agent would have advised, in recorded data."""
