"""Reading and checking input."""

from bayescred.tables.options import READ_OPTIONS
from bayescred.tables.ratings import order_ratings
from bayescred.tables.reader import read, read_contracts, read_discount_curve
from bayescred.tables.table import KINDS, Table

__all__ = ["KINDS", "READ_OPTIONS", "Table", "order_ratings", "read", "read_contracts", "read_discount_curve"]
