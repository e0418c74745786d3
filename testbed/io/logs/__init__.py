"""What a table means as a log: its order, its series and its missing values.

`cells` applies the keys that concern single rows, and so serves a file, a part of one and a pipe.
`joining` makes one table of several files, and `log` says what a whole table means. It puts the
rows in order with `timeline` and `clock_changes`, brings them onto a grid with `reshaping` and
`holding`, and takes the rises of `counters`. `series`, `sentinels` and `advice` name what is
doubtful, and the key that settles it. `parts` gives a log in pieces, for a release.
"""
