"""Numerical tools that know nothing of plants or mappings.

`compiled` hands a loop to Numba, and `kernel_cache` keeps the result under its `kernel_digest`.
`random_streams` and `draws` supply noise, `holdout` the rows to tune on, and `intervals` every
error and margin. `normal` and `recursion` are small kernels that others share.
"""
