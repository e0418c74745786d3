"""Findings: the sentences that are made from the tables."""
