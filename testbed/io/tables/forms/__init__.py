"""Files that declare what they hold: packed files, Parquet, JSON Lines and loggers' formats."""
