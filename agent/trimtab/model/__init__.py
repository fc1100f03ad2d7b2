"""Expressions to a symbolic model: steady states, exact derivatives, optimization."""
