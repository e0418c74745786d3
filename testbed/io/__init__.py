"""Files: users' tables and logs, and the package's own.

A table passes through four parts, each of which imports only those before it and `log_keys`:

- `tables` holds the records of how a table is written, and the readers that obey them.
- `guessing` fills those records in from rows. A scenario's `[log]` keys override it.
- `reading` opens a file or a DataFrame, has its layout guessed, and reads it by that.
- `logs` makes one series in time order of a table, and says what is doubtful about it.

The other modules read and write models, scenarios and a pipe's state.
"""
