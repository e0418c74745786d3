"""A result folder: its tables' columns, and how it is written and read."""
