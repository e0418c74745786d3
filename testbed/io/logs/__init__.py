"""What a table means as a log: its time, its order, its series and its missing values.

`keys`, `cells` and `time_columns` say what a row means, and serve a part of a file as well as all
of it. `log` says what the whole file means, with the help of the other modules, and `parts`
gives it in pieces for a release.
"""
