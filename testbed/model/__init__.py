"""A plant with its quantizers and its observer."""
