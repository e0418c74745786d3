"""A mapping as one C header, for a device that has no Python.

`tables` rounds the mapping's outcomes to whole numbers and drops the memories that it can do
without. `readings` gives the quantizer in the device's precision. `header` puts both into the
template `header.h.jinja`, with names and numbers as `c_text` spells them.
"""
