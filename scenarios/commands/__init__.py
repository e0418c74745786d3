"""A public function for each command, which `cli` only calls and prints.

`run` and `attack` end in `publishing`, which writes a result folder, and `printing` words one for
the terminal. `least_distortion` searches on one window, and `least_certified` on the whole stream
with `budget_search`. `new` writes a starter, with `log_starter` for a recording.
"""
