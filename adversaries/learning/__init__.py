"""Adversaries that know nothing but examples.

`features` turns a release into numbers, and `units` frees those of their scale. `learners` trains
and calibrates a model on them, which is one of `classifiers` or a user's own.
"""
