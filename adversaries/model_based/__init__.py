"""Adversaries that calculate their answer from a model of the source and the mapping's tables.

On a plant, `bayes` runs the particle sweep of `smc`, and `kalman` a linear smoother. Both rest on
`kalman_filter`, and a certificate also on `kalman_smoother`. On a log, `hmm` counts a model first.
"""
