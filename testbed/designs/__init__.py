"""The kinds of mapping, and the solvers that design them from window laws."""
