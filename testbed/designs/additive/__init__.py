"""The paper's additive noise, with its program and solvers."""
