"""Reading and checking input."""

from bayescred.tables.ratings import order_ratings
from bayescred.tables.reader import READ_OPTIONS, read
from bayescred.tables.table import KINDS, Table

__all__ = ["KINDS", "READ_OPTIONS", "Table", "order_ratings", "read"]
