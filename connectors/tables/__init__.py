"""Tables as people save them: CSV, TSV, JSON Lines and xlsx."""

from connectors.tables.options import TableOptions
from connectors.tables.read import read_table
from connectors.tables.table import Column, Table
from connectors.tables.write import write_csv

__all__ = ["Column", "Table", "TableOptions", "read_table", "write_csv"]
