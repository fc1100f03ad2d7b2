"""YAML files to validated, frozen settings."""
