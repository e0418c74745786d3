"""The one reader of users' tables: files as people and instruments save them, and DataFrames."""

from testbed.io.tables.reading import TableInput, read_chunks, read_table, table_path
from testbed.io.tables.table import Column, Table

__all__ = ["Column", "Table", "TableInput", "read_chunks", "read_table", "table_path"]
