"""Dynamic plants that other people wrote. They need `pip install -e ".[plants]"`."""
