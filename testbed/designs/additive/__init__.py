"""The paper's additive noise, with its program and solvers."""

from testbed.designs.additive.designer import Additive

KINDS = {"additive": Additive}
