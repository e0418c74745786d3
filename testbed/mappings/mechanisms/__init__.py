"""A user's own code in place of a mapping's tables.

`mechanism` is what the user writes, and runs it. `probes` checks it, and `embedded` puts it inside
a model, where a particle sweep can follow it.
"""
