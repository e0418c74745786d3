"""`stream` for a plant that its releases move, by policy gradient on runs of the loop itself.

`program` holds the tables' form, and runs the loop. `eavesdropper` learns to read the releases,
`optimiser` lowers what it learns, and `designer` makes the result keep its limits.
"""
