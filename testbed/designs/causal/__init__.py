"""The best causal channel of each block, with its program and solver."""
