"""Rehearsing on someone else's simulator: a Python class or a co-simulation FMU."""
