"""What a site's own codes and words in a column stand for."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from metahunt.errors import InputError
from metahunt.support.arrays import Array, Mask
from metahunt.support.text import label_key
from metahunt.tables.formats.cells import Column
from metahunt.tables.numbers import is_missing, parse_number, proves
from metahunt.tables.spelling import Spelling

_TRUTHS = {"true": "1", "false": "0", "1": "true", "0": "false"}


def recoded(
    name: str, column: Column, values: Array, decimal: str, local: Spelling
) -> tuple[Array, Mask]:
    """Return a numeric column as the site means it, and which of its cells are missing.

    `values` are what the text says as numbers. A word or a value label goes before a code.
    """
    worded = np.isnan(values) & column.has_text
    words = column.of(worded).text.tolist()
    keys = {word: label_key(word) for word in set(words)}
    if column.numbers is not None:  # a label such as "strongly agree" leaves its code a number
        values = np.where(np.isnan(column.numbers), values, column.numbers)

    def among_words(chosen: set[str]) -> Mask:
        found: Mask = np.zeros_like(worded)
        if chosen:
            found[worded] = [word in chosen for word in words]
        return found

    def as_word(spellings: Iterable[str]) -> Mask:
        wanted = set(map(label_key, spellings))
        return among_words({word for word, key in keys.items() if key in wanted})

    def as_code(spellings: Sequence[str]) -> Mask:
        found = np.isin(values, np.array([_value(code, decimal) for code in spellings], float))
        if "" in spellings:
            found |= ~column.has_text & np.isnan(values)
        for code in spellings:  # 9.999 as the file spells it, where a point sets off thousands
            if "." in code:
                found |= column.text == code.strip()
        return found

    def number_of(level: str) -> float:
        if (number := _value(level, ".")) is None:
            raise InputError(
                f'site.toml spells the level "{level}" of "{name}", which is a numeric column. '
                'Write numbers on the left, as in "0" = "local spelling".',
                code="invalid_config",
            )
        return number

    _own_spellings(name, local, number_of)  # refuses what contradicts itself
    meant, absent = values.copy(), among_words(set(filter(is_missing, keys)))
    for matching in (as_code, as_word):
        for level, spellings in local.levels.items():
            found = matching(spellings)
            meant[found], absent[found] = number_of(level), False
    return meant, absent | as_code(local.missing) | as_word(local.missing)


def places_of_levels(name: str, levels: Sequence[str], local: Spelling) -> dict[str, float]:
    """Return the place that each spelling stands for. What the site says wins."""
    declared = {label_key(level): float(place) for place, level in enumerate(levels)}

    def place_of(level: str) -> float:
        if (place := declared.get(level_key(level, declared, "."))) is None:
            raise InputError(
                f'site.toml spells the level "{level}" of "{name}", which the analysis lacks. '
                f'Write its levels on the left, as in {levels[0]} = "local spelling".',
                code="invalid_config",
            )
        return place

    # R and spreadsheets write a two-level code as TRUE and FALSE.
    is_truth = set(declared) in ({"0", "1"}, {"true", "false"})
    truths = {_TRUTHS[key]: place for key, place in declared.items() if is_truth}
    missing = dict.fromkeys(map(label_key, local.missing), np.nan)
    places = truths | declared | _own_spellings(name, local, place_of) | missing
    return {_pointed(key, "."): place for key, place in places.items()} | places


def level_key(cell: str, known: Mapping[str, float], decimal: str) -> str:
    key = label_key(cell)
    # A leading apostrophe keeps "+" from being a formula.
    return next((k for k in (key, _pointed(key, decimal)) if k in known), key.removeprefix("'"))


def _pointed(key: str, decimal: str) -> str:
    """Return 0.5 for 0,5 and 1 for 1,0. Only the file's decimal mark can settle 1,000."""
    if "," in key and (decimal == "," or proves(key, ",")) and parse_number(key, ",") is not None:
        return label_key(key.replace(".", "").replace(",", "."))
    return key


def _value(code: str, decimal: str) -> float | None:
    """TOML's own numbers have a point. A code with a comma was copied from the file."""
    marks = ",." if "," in code and decimal == "," else ".,"
    return next((n for mark in marks if (n := parse_number(code, mark)) is not None), None)


def _own_spellings(name: str, local: Spelling, meaning: Callable[[str], float]) -> dict[str, float]:
    own: dict[str, float] = {}
    for level, words in local.levels.items():
        meant = meaning(level)
        if any(own.setdefault(label_key(word), meant) != meant for word in words):
            raise InputError(
                f'site.toml gives two levels of "{name}" one spelling. Keep it for one of them.',
                code="invalid_config",
            )
    return own
