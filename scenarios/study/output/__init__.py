"""What a study puts into its result folder.

`rows` and `certificate_rows` give the tables' rows, which `verdicts` judges once a whole suite's
are known. `log_rows` judges what each mapping does for a log. `details` has the arrays behind the
figures. A scenario's share of all this is a `contribution`.
"""
