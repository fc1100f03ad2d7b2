"""Seeded faults thrown at the agent, with a referee at the PLC and on the true plant."""
