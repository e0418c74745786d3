"""The rows and columns of a user's training and test tables, as `testbed.io` reads them.

`logs` makes the recordings of a study. `attacked` and `columns` choose what an attack's learners
see, and `column_warnings` says what may mislead. Both sides number text with `labels`, and count
rows with `row_accounts`, which refuses the `copies` of training rows. `guessing` proposes the keys
of a new scenario.
"""
