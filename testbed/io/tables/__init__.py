"""The one reader of users' tables: delimited text and xlsx, as people save them."""

from testbed.io.tables.reading import read_chunks, read_table
from testbed.io.tables.table import Column, Table

__all__ = ["Column", "Table", "read_chunks", "read_table"]
