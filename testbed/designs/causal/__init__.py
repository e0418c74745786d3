"""The best causal channel of each block, with its program and solver."""

from testbed.designs.causal.designer import Causal

KINDS = {"causal": Causal}
