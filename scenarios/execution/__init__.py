"""Running pure tasks, wherever there are cores.

A study yields rounds of `tasks`. The `driver` looks each up in the `cache`, under a key made by
`encoding` and `versions`, and hands the rest to the `workers` or a `cluster`.
"""
