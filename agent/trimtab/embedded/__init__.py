"""The loop inside someone else's program, which has the plant and the clock."""
