"""Signal screening and steady-state detection."""
