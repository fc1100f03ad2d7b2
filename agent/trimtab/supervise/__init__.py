"""Whether the unit runs, and which inputs obey, sensors can be believed and limits hold."""
