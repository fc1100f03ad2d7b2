"""The plant simulator: dynamics, a PLC with faults, an OPC UA server, and rehearsal."""
