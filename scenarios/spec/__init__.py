"""Scenario and suite files: their keys, and how they are read, changed and validated."""
