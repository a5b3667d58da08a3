"""Which mark sets off a file's decimals. A few cells must not decide how many others are read."""

from collections.abc import Callable, Sequence
from functools import partial

from metahunt.errors import InputError
from metahunt.support.arrays import Mask
from metahunt.support.notices import Doubt, Notice
from metahunt.support.text import quoted
from metahunt.tables.formats.cells import Cells
from metahunt.tables.numbers import Written, ambiguous, as_texts, marks_in, proofs_of

_STATE = 'State the decimal mark as `decimal`: "." or ",".'
_AMBIGUOUS = "ambiguous, since a mark before three digits may set off decimals or thousands"
_AMBIGUOUS_A_PROOF = 10


def found_mark(table: Cells, numeric: Sequence[str], *, may_infer: bool = True) -> str:
    """Unless it `may_infer`, each cell's value follows from that cell and the delimiter alone."""

    def where(test: Callable[[Written], Mask]) -> dict[str, Mask]:
        found = {name: table.cells[name].by_text(test) for name in numeric}
        return {name: own for name, own in found.items() if own.any()}

    def proofs(mark: str) -> dict[str, Mask]:
        return where(partial(proofs_of, mark))

    def about(cells: dict[str, Mask], fault: str) -> str:
        return table.finding(*next(iter(cells.items())), fault)

    def unsure(cells: dict[str, Mask], fault: str, remedy: str = _STATE) -> InputError:
        text = f"{about(cells, fault)}. {remedy}"
        return InputError(text, code="invalid_cells", mended_by_decimal=1)

    found = [marks_in(table.cells[name].spellings) for name in numeric]
    seen, marks = ({mark for own in found for mark in own[part]} for part in (0, 1))
    if len(marks) > 1:
        fault = "written with a decimal comma, while others have a point"
        text = f"{about(proofs(','), fault)}. Use one decimal mark throughout the file."
        raise InputError(text, code="invalid_cells")
    if table.delimiter == "," and seen == marks == {"."}:  # what follows would come to the same
        return "."
    if not (doubtful := where(ambiguous)):
        return next(iter(marks), ".")
    used = {
        "," if "," in cell else "."
        for name, own in doubtful.items()
        for cell in as_texts(table.cells[name].of(own).spellings).tolist()
    }
    # Where commas part the cells, a point is a decimal point unless something says not.
    is_usual = table.delimiter == "," and used == {"."}
    if is_usual and "," not in marks and (marks or not may_infer or "," not in table.file_marks()):
        return "."
    if not may_infer:
        why = "Under differential privacy no other cell may settle that."
        raise unsure(doubtful, _AMBIGUOUS, f"{why} {_STATE}")
    if not marks:
        if is_usual or len(marks := table.file_marks()) != 1:
            raise unsure(doubtful, _AMBIGUOUS)
        text = (
            f"Read {quoted(marks)} as the decimal mark, as another column of the file has it. If "
            "it sets off thousands, state the mark as `decimal`."
        )
        table.notes.append(Notice("decimal_mark_inferred", text))
        return marks.pop()
    proven, count = proofs(mark := marks.pop()), sum(own.sum() for own in doubtful.values())
    n_proofs = sum(own.sum() for own in proven.values())
    if count > 1 and n_proofs <= max(count / _AMBIGUOUS_A_PROOF, 1):
        fault = (
            f'the only sign that "{mark}" is the decimal mark, and would decide how {count:,} '
            "others are read"
        )
        if mark not in used and (is_usual or proven.keys() & doubtful.keys()):
            raise unsure(proven, fault, f"Correct any slip there. Otherwise s{_STATE[1:]}")
        table.note_once(Doubt("decimal_mark_unsure", f"{about(proven, fault)}. {_STATE}"))
    return mark
