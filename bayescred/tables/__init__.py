"""Files as grids, and grids as checked rows. What a kind of table holds is told by its `Schema`."""
