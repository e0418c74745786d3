"""What a table means as a log: its order, its series and its missing values.

`cells` applies the keys that concern single rows, and so serves a file, a part of one and a pipe.
`joining` makes one table of several files, and `log` says what a whole table means, as the record
in `steps`. `wide_tables` and `long_tables` put the rows in order with `timeline` and
`clock_changes`, and bring them onto a grid with `reshaping` and `holding`. `counters` gives rises.
`series`, `sentinels` and `advice` name what is doubtful, and the key that settles it. `groups`
parts a table into its recordings. `parts` gives a log in pieces, for a release.
"""
