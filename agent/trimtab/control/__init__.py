"""Laws that act on every sample, beneath the steady-state method."""
