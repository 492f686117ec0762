"""A table as it was understood."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    """Checked input, as `read` gives it.

    Attributes
    ----------
    kind : str
        The kind of table.
    frame : DataFrame
        Its rows in tidy form.
    source : str
        Where it came from.
    notes : tuple of str
        Every assumption made in reading it.
    headers : tuple of str
        The source's columns that were used. A note lists any others.

    Examples
    --------
    >>> bc.read("cdx-2008").kind
    'tranche-quotes'
    """

    kind: str
    frame: pd.DataFrame
    source: str
    notes: tuple[str, ...] = ()
    headers: tuple[str, ...] = ()
