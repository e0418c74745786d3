"""One scenario, from its keys to its rows.

`loading` and `suite` make a `scenario`, with its `choices` of mappings and adversaries. `rounds`
takes it through `designing`, `simulating` and `certifying`, and then `output` writes down what
was found and `warnings` what should be doubted.
"""
