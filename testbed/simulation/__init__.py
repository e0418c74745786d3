"""Trials of a plant and replays of a log through a mapping, and what they measure."""
