"""Plants to compare methods on. Each is three YAML files, as a user would write them."""
