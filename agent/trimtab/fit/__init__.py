"""Models from recorded data or from a simulator, for ``trimtab fit``."""
