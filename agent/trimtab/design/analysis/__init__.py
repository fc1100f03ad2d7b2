"""Will this work on my plant? The analyses of Marchetti (2009), for any model."""
