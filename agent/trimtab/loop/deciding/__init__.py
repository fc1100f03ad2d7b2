"""What next? Waiting for steady state and running a control law are two answers."""
