"""The figures. Each module makes `Chart`s, which carry their own data and can be drawn anywhere."""

from reports.figures import backend  # noqa: F401  (must run before any figure imports Matplotlib)
