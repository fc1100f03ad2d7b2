"""Where the plant is, where it will settle, and how far it is from the model."""
