"""The rows above a life table's numbers: which headings and titles belong to each column."""

from itertools import pairwise

from lifegrid.inputs.tables import Entry, Rows, as_text


def block_title(above: Rows) -> str:
    """The title of the table under these rows: the last cell that is alone in its row."""
    filled = [[cell for cell in row if cell != ""] for row in above]
    return next((as_text(cells[0]) for cells in reversed(filled) if len(cells) == 1), "")


def headings_of(
    above: Rows, age_columns: list[int], width: int, titled: bool = True
) -> tuple[int, list[list[str]]]:
    """The index of the lowest row of headings, and each column's headings from the top down.

    With `titled`, a title that stands higher up, over a block of columns, may count as their heading.
    """
    block: Rows = []
    top, higher = len(above), []
    for n in reversed(range(len(above))):
        filled = [i for i, cell in enumerate(above[n]) if cell != ""]
        if any(i > age_columns[0] for i in filled) or len(filled) > 1:
            block.insert(0, above[n])
            top = n if len(block) == 1 else top
        elif block:
            higher = above[: n + 1]
            break
    headings = _headings_by_column(block, age_columns, width)
    # Empty rows or notes may part the blocks' titles from their headings.
    for row in reversed(higher if titled else []):
        if sum(cell != "" for cell in row) > 1:
            longer = _headings_by_column([row, *block], age_columns, width)
            one_each = len(age_columns) > 1 and _copy_over_groups(row, block, age_columns) is not row
            if one_each or _count_duplicates(longer) < _count_duplicates(headings):
                block, headings = [row, *block], longer
    return top, headings


def _count_duplicates(headings: list[list[str]]) -> int:
    """The number of columns whose headings repeat another column's."""
    labels = [tuple(column) for column in headings if column]
    return len(labels) - len(set(labels))


def _headings_by_column(block: Rows, age_columns: list[int], width: int) -> list[list[str]]:
    """Each column's headings, from the top down. An upper heading reaches to the next in its row."""
    block = [
        *(_copy_over_groups(row, block[n + 1 :], age_columns) for n, row in enumerate(block[:-1])),
        *block[-1:],
    ]
    headings: list[list[str]] = [[] for _ in range(width)]
    for depth, row in enumerate(block, 1):
        spanning = ""
        for i, cell in enumerate(row):
            text = " ".join(as_text(cell).split()) if cell not in ("-", "–", "[-]") else ""  # dash: no unit
            under = any(lower[i] != "" for lower in block[depth:])
            spanning = text or (spanning if under else "")
            if spanning and spanning not in headings[i]:
                headings[i].append(spanning)
            if i <= age_columns[0]:
                spanning = ""
    return headings


def _copy_over_groups(upper: list[Entry], lower: Rows, age_columns: list[int]) -> list[Entry]:
    """Copy an upper heading to every column of its group, where the lowest headings repeat in groups."""
    starts, lowest = age_columns, lower[-1]
    if len(starts) == 1:
        named = [i for i, cell in enumerate(lowest) if cell != "" and i > age_columns[0]]
        starts = [i for i in named if lowest[i] == lowest[named[0]]]
    groups = [range(*span) for span in pairwise([*starts, len(upper)])]
    texts = [[upper[i] for i in group if upper[i] != ""] for group in groups]
    if len(groups) < 2 or any(len(found) != 1 for found in texts):
        return upper
    headed = {i for row in lower for i, cell in enumerate(row) if cell != ""}
    copied = {i: text for group, (text,) in zip(groups, texts) for i in group if i in headed}
    return [copied.get(i, cell) for i, cell in enumerate(upper)]
