"""Compiled kernels, the normal CDF, intervals and random streams."""
