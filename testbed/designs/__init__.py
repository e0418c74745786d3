"""From window laws and a budget to a mapping.

A design is given a `problem`, whose `runs` say where its windows lie, and whose `trials` or
`log_trials` give more than the laws do. Each `kind` has a module or folder of its own, which the
`registry` finds: `baselines`, the paper's `additive` noise, `causal`, `stream` and `saved`.
"""
