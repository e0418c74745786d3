"""A mapping as one C header, for a device that has no Python."""
