"""Sequential Monte Carlo: the posterior of each window's secret, given a released stream.

`sweep` is the particle filter, run freely or conditioned on the true path. The `bayes` adversary
uses the first, and a certificate both. It resamples and traces paths back with `ancestry`, and
weighs and draws each reading given its release with `readings`.

What a particle is, it leaves to a `proposal`. In `kalman_proposal` it is the Kalman mean of a
linear plant, and in `sampled_proposal` a state of any model.
"""
