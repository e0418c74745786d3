"""The figures. Each module makes `Chart`s, which carry their own data and can be drawn anywhere.

`canvas` has what they share: the style, the panels, and the marks that are drawn for each mapping.
`paper` and `laws` are the paper's own figures, and `suite` and `sweep_costs` compare scenarios.
"""

from reports.figures import backend  # noqa: F401  (must run before any figure imports Matplotlib)
