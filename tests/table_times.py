"""A table's time, as the guesser finds it and the reader reads it."""

from testbed.io.guessing.time import guess_time
from testbed.io.log_keys import LogKeys


def time_name(table):
    time = guess_time(table, LogKeys(), doubtful=True)
    return time and time.names(table)[0]


def seconds(table, column):
    return guess_time(table, LogKeys(time=(column,))).read(table)
