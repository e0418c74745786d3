"""What a study puts into its result folder.

`rows` and `certificate_rows` give the tables' rows, which `verdicts` judges once a whole suite's
are known. `details` has the arrays behind the figures. A scenario's share of all this is a
`contribution`.
"""
