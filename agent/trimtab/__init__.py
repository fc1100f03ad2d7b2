"""Trimtab: a real-time optimizer for process plants."""
