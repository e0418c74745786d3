"""The paper's additive noise.

`designer` is the kind. It states a `noise_program`, whose objective is `noise_leakage`, and which
`spell_choice` may give a `spell_limit`. `interior_point` solves it, with the steps of
`newton_system`, and `cvxpy_solver` is a cross-check. `noise_chain` turns the laws into channels.
"""

from testbed.designs.additive.designer import Additive

KINDS = {"additive": Additive}
