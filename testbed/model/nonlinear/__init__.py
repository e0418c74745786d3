"""Models that can only be stepped: `equations`, a user's `simulator`, and python-control's systems.

`probes` checks that a user's code is a model at all, and `bounded` keeps a run that diverges.
"""
