"""Window laws: the joint distribution of one window's secrets and quantized readings.

`window_law` has the record. A plant's comes from `integration`, which walks a `cell_tree` and takes
rare secrets in `strata`. A log's comes from `counting`. `information` turns a law into bits.
"""
