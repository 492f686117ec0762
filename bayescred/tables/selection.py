"""Which of a block's rows and columns are meant. Nothing that would change the answer is left open."""

import re

import pandas as pd

from bayescred.errors import InputError, listing, unknown_name
from bayescred.tables.blocks import Block
from bayescred.tables.grid import NUMERIC, UNSAVED, column_letter, is_missing, matches, plain, unsaved_formula
from bayescred.tables.layout import columns_headed, ignored_columns
from bayescred.tables.options import Options, refusal, typed_as
from bayescred.tables.typed import value_text


def check_columns(block: Block, options: Options) -> None:
    """Refuse a header that leaves open which cells are meant."""
    grid, layout, body = block.grid, block.layout, block.body
    place = f"{grid.source}, {grid.place(block.header_row)}"
    for text in [*(options.columns or {}).values(), *(options.ignore or ())]:
        if not columns_headed(block.headers, text):
            raise InputError(
                f"{place}: {unknown_name('header', text, [h.text for h in block.headers.values()])}"
            )
    for name in options.columns or {}:
        if name not in layout.fields:
            raise InputError(
                f"{place}: {layout.schema.name} has no column {name}. Check --column and --kind."
            )
    if layout.rival:
        kinds = f"{layout.schema.name} and {layout.rival}"
        raise refusal(f"{place}: the columns fit both {kinds}. Choose with --kind.", kind=layout.schema.name)
    claims = dict(layout.fields)
    for column, (label, name) in layout.across.items():
        claims.setdefault(f"{name} for {label}", []).append(column)
    for name, columns in claims.items():
        if len(columns) > 1:
            remedy = f'choose with --column {name}="Your header"' if name in layout.fields else "remove one"
            raise InputError(
                f"{place}: {listing(map(block.column_name, columns))} could each be {name}. "
                f"Mark one table with --cells, or {remedy}."
            )
    named = [column for column, header in block.headers.items() if header.text]
    for column in body.columns:
        if column > named[-1] and grid.form not in ("sheet", "frame"):
            bad, cause = matches(body[column], NUMERIC), "more cells than the header"
            remedy = "Put quotes around numbers and names that hold the separator, or add the missing header"
        elif column == named[-1] and grid.form == " ":
            bad = body[column] == ""
            cause = "fewer cells than the header, and spaces do not show which is missing"
            remedy = "Write NA in the gap"
        elif column not in named and layout.across and min(layout.across) < column < max(layout.across):
            bad, cause = body[column] != "", f"a value in column {column_letter(column)}, which has no header"
            remedy = "Add the header, or mark one table with --cells"
        else:
            continue
        if bad.any():
            raise InputError(f"{grid.source}, {grid.place(bad.idxmax())}: the row has {cause}. {remedy}.")


def selected(block: Block, options: Options) -> pd.DataFrame:
    """The rows that the user selects, which must be one set of data."""
    body, grid = block.body, block.grid
    for name, value in (options.select or {}).items():
        columns = columns_headed(block.headers, name) or block.layout.fields.get(name)
        if not columns:
            headers = [header.text for header in block.headers.values()]
            raise InputError(f"{grid.source}: {unknown_name('column for --select', name, headers)}")
        cells, wanted = body[columns[0]], comparable(plain(value_text(value)))
        chosen = cells.isin([cell for cell in cells.unique() if comparable(cell) == wanted])
        if not chosen.any():
            raise InputError(
                f"{grid.source}: no row has {name}={value}. Select one of: {listing(cells.unique(), 40)}."
            )
        body = body[chosen]
    if body.empty:
        raise InputError(f"{grid.source}: there is a header but no rows of data. Check the export.")
    used = [*(columns[0] for columns in block.layout.fields.values()), *block.layout.across]
    for column in used if grid.form == "sheet" else ():
        if (unsaved := body[column] == UNSAVED).any():
            raise unsaved_formula(grid, unsaved.idxmax(), column)
    for column in sorted(block.headers.keys() - {*used, *ignored_columns(block.headers, options)}):
        _check_unused(block, body, column)
    for name in {"rating", "from_rating"} & block.layout.fields.keys():
        if order := grid.orders.get(column := block.layout.fields[name][0]):
            ranks = body[column].map({grade: rank for rank, grade in enumerate(order)})
            body = body.loc[ranks.sort_values(kind="stable").index]
    return body


def _check_unused(block: Block, body: pd.DataFrame, column: int) -> None:
    schema, header, fields = block.layout.schema, block.headers[column], block.layout.fields
    sets, segments, weighty = (
        re.fullmatch(x, header.key) for x in (schema.sets, schema.segments, schema.weighty)
    )
    if not (sets or segments or weighty):
        return
    cells = body[column][~is_missing(body[column])]
    series = next((fields[name][0] for name in ("name", "rating") if name in fields), None)
    if sets and cells.nunique() > 1:
        raise several_sets(block, column, cells)
    if segments and (cells.groupby(body[series]).nunique().max() if series else cells.nunique()) > 1:
        as_grades = "rating" in schema.synonyms and not series and not block.layout.axis
        grading = f"; keep them apart with {typed_as('--column', f'rating={header.text}')}" * as_grades
        raise several_sets(block, column, cells, grading)
    if weighty and not matches(cells, r"1([.,]0*)?").all():
        raise refusal(
            f"{block.grid.source}: column {header.text!r} seems to count or weigh the rows, and a "
            f"{schema.name} table cannot. Repeat or add up its rows as meant, or give "
            f"{typed_as('--ignore', header.text)} to count each once.",
            ignore=[header.text],
        )


def comparable(text: str) -> object:
    """A form in which equal values compare equal: 5 and 5.0, a date and its midnight."""
    if re.fullmatch(r"-?\d+(\.\d*)?", text):
        return float(text)
    return re.sub(r"[ t]00:00:00(\.0+)?z?$", "", text.casefold())


def several_sets(block: Block, column: int, cells: pd.Series, other_way: str = "") -> InputError:
    name, values = block.headers[column].text, cells.unique()
    return refusal(
        f"{block.grid.source}: column {name!r} holds {len(values)} sets of data: {listing(values, 40)}. "
        f"Choose one, as in {typed_as('--select', f'{name}={values[0]}')}{other_way}; or give "
        f"{typed_as('--ignore', name)} if the rows belong together.",
        select={name: values[0]},
    )
