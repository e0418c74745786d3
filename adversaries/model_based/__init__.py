"""Adversaries that know the plant's model and the mapping."""
