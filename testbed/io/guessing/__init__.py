"""How a table is written, guessed from its rows. Nothing else makes these guesses.

`separator` and `header` give the `Layout` of the first rows. `time` then gives the `TimeColumns` of
the rows that `where` keeps, with `dates` for written dates and `stamps` for numbers. A study, an
attack and a file's release offer the rows that they hold. A pipe offers each row until it settles.
"""
