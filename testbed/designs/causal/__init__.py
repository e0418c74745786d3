"""The best causal channel of each block.

`designer` is the kind. It states a convex `program` for each block, solves it by `mirror_descent`,
and turns the solution into a channel for each step.
"""

from testbed.designs.causal.designer import Causal

KINDS = {"causal": Causal}
