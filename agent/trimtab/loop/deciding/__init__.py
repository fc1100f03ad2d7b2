"""What next? A `Decider` says when to ask the method, and an `Outlet` where its answer goes."""
