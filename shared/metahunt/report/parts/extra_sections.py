"""Further sections that a caller adds to the report. All is plain text, which the page escapes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

# "1,204", "-0.3", "12.5%" or "0.91 (0.85 to 0.97)"
_NUMBERS = re.compile(r"\W*\d([\d\W]|to)*|no value|not reached")


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. A table that runs over a printed page repeats `header`.

    A row whose name starts with a space belongs to one above, and is indented.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    @property
    def numeric_columns(self) -> list[int]:
        """The columns after the first that mostly hold numbers, and so are set flush right."""

        def is_numeric(column: int) -> bool:
            cells = [str(row[column]) for row in self.rows if column < len(row) and row[column]]
            return 2 * sum(bool(_NUMBERS.fullmatch(cell)) for cell in cells) > len(cells)

        return list(filter(is_numeric, range(1, len(self.header))))


@dataclass(frozen=True)
class Section:
    heading: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()
