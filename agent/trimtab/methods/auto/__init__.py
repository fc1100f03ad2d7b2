"""The default method: modifier adaptation whose corrections are learned with their uncertainty."""
