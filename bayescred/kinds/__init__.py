"""The kinds of table, each in a file or package of its own; and what they are built from."""
