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

    Examples
    --------
    >>> bc.read("cdx-2008").kind
    'tranche-quotes'
    """

    kind: str
    frame: pd.DataFrame
    source: str
    notes: tuple[str, ...] = ()
