"""metahunt model ...: using a target model, on this machine alone."""

import codecs
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metahunt.errors import InputError
from metahunt.support.files import write_atomically
from metahunt.support.notices import Notice, as_records
from metahunt.support.text import counted
from metahunt.tables.writing import as_csv
from metahunt_cli.options import (
    AsJson,
    Database,
    Decimal,
    IdColumn,
    Query,
    Sheet,
    check_out,
    command,
)
from metahunt_cli.plots import check_plot, save_plot
from metahunt_cli.terminal import say, show, show_json, show_json_list, show_result, table, warn

if TYPE_CHECKING:
    import pandas as pd

    from metahunt.target.model import TargetModel

app = typer.Typer(
    no_args_is_help=True, help="Use, check and improve a site's model. Rows never leave."
)
File = Annotated[Path, typer.Argument(help="A model, as `analysis model` writes it.")]
Data = Annotated[Path | None, typer.Option(help="The rows, in any format that a site can read.")]
Alpha = Annotated[float, typer.Option(help="0.05 gives 95% intervals.")]
_STAYS = "It holds traces of this site's rows, so it stays at the site. Do not pass it on."


@dataclass(frozen=True)
class RowFlags:
    data: Data = None
    config: Annotated[
        Path | None,
        typer.Option(
            envvar="METAHUNT_SITE_CONFIG",
            help="A site.toml, for its settings of this analysis's columns.",
        ),
    ] = None
    id: IdColumn = None
    decimal: Decimal = None
    sheet: Sheet = None
    query: Query = None
    database: Database = None

    def arguments(self, model: "TargetModel") -> dict[str, Any]:
        from metahunt.people.source import RowSource
        from metahunt_site.config import Config, read_config

        flags = asdict(self)
        config = read_config(file) if (file := flags.pop("config")) else Config()
        name = model.document.question.name
        if file and name not in config.analyses and not config.columns:
            text = f"{file} has no [analyses.{name}], so none of its settings apply."
            warn([Notice("config_lacks_analysis", text)])
        recipe = config.recipe(name).changed(**flags)
        if not recipe.has_rows:
            raise InputError("There are no rows. Give --data or --query.")
        settings = {field: getattr(recipe, field) for field in RowSource.model_fields}
        return {"rows": settings.pop("data"), **settings}


@command(app, "model predict model.json --data patients.csv --out predictions.csv")
def predict(
    file: File,
    rows: RowFlags,
    alpha: Alpha = 0.05,
    out: Annotated[
        Path | None, typer.Option(help="Write the CSV here, and do not print it.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Predict for each person, as CSV in the file's order. --id puts their ids beside them."""
    model = _load(file)
    parts = _numbered(model.predict_in_parts(alpha=alpha, **rows.arguments(model)))
    header = list((first := next(parts)).columns)
    records = map(_records, chain([first], parts))
    texts = map(as_csv, chain([[header]], records))
    if out:
        check_out(out, "these predictions", as_csv([header]).encode("utf-8-sig"))
        write_atomically(out, codecs.iterencode(texts, "utf-8-sig"))
        show_result(as_json, {"predictions": str(out)}, f"The predictions are in {out}.")
    elif as_json:
        show_json_list([dict(zip(header, own, strict=True)) for own in part] for part in records)
    else:
        for text in texts:
            show(text.removesuffix("\n"))


def _numbered(parts: Iterable["pd.DataFrame"]) -> Iterator["pd.DataFrame"]:
    """Put each row's id or number first, and say at the end how many have no prediction."""
    lacking = 0
    for part in parts:
        if part.index.name is None:
            part = part.set_axis(part.index + 1).rename_axis("row")
        lacking += part.index[part["reason"] != ""].nunique()
        yield part.reset_index(allow_duplicates=True)
    if lacking:
        some = counted(lacking, "row has", "rows have")
        warn([Notice("rows_without_number", f"{some} no number, or not every one. See `reason`.")])


@command(app, "model update model.json --data first-cases.csv --out updated.json")
def update(
    file: File,
    rows: RowFlags,
    out: Annotated[
        Path | None, typer.Option(help="By default, NAME-updated.json beside the model.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Improve the model with the site's own rows, which need outcomes."""
    from metahunt.target.storage import START

    out = out or file.with_name(f"{file.stem}-updated.json")
    check_out(out, "a model", START)
    model = _load(file)
    better = model.update(**rows.arguments(model))
    better.save(out)
    added = better.own_rows - model.own_rows
    if as_json:
        say(_STAYS)
    sentence = f"Wrote {out}, updated with {counted(added, 'row')}. {_STAYS}"
    show_result(as_json, {"model": str(out), "rows": added, "stays_at_site": True}, sentence)


@command(app, "model validate model.json --data patients.csv --plot calibration.png")
def validate(
    file: File,
    rows: RowFlags,
    alpha: Alpha = 0.05,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the calibration plot, as .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Set the site's own outcomes against the model's predictions."""
    check_plot(plot)
    model = _load(file)
    found = model.validate(alpha=alpha, **rows.arguments(model))
    header, records = list(found.table.columns), _records(found.table)
    if as_json:
        measures = [dict(zip(header, record, strict=True)) for record in records]
        facts = {n: getattr(found, n) for n in ("n_people", "alpha", "used_in_update", "notes")}
        show_json(facts | {"measures": measures, "notices": as_records(found.notes)})
    else:
        show(repr(found).partition("\n")[0])
        _show_measures(model, header, records)
    if plot:
        save_plot(found.figure, plot)


def _load(file: Path) -> "TargetModel":
    from metahunt.target.model import TargetModel

    warn((model := TargetModel.load(file)).notices)
    return model


def _show_measures(model: "TargetModel", header: list[str], records: list[list[Any]]) -> None:
    """Set each predicted figure beside the observed one, and list the other measures below."""
    from metahunt.answers.words.quantity import MINUS, Quantity
    from metahunt.answers.words.terms import Terms
    from metahunt.target.validation import COMPARISONS

    about = {measure: of for of, measures in COMPARISONS.items() for measure in measures}
    compared: dict[tuple[Any, ...], list[str]] = {}
    others, terms = [], Terms.of(model.document.question)
    for *keys, measure, estimate, lower, upper in records:
        keys = [terms.arms.get(key, key) for key in keys]
        write: Callable[[float], str] = "{:.3g}".format
        if terms.kind == "risk" and measure in about:
            is_risk = measure in COMPARISONS["level"][:2]
            own = Quantity("", "value" if is_risk else "difference", in_percent=True)
            write = partial(lambda own, value: own.write(value).replace(MINUS, "-"), own)
        number = "" if estimate is None else write(estimate)
        number += "" if None in (lower, upper) else f" ({write(lower)} to {write(upper)})"
        if measure in about:
            compared.setdefault((*keys, about[measure]), []).append(number)
        else:
            others.append([*keys, measure, number])
    rows = ([*keys, *numbers] for keys, numbers in compared.items())
    *heads, gap = COMPARISONS["level"]
    show(table([*header[:-4], "of", *heads, gap + " (points)" * (terms.kind == "risk")], rows))
    if others:
        show("\n" + table([*header[:-4], "measure", "estimate"], others))
        say("A slope of 1 is right. Below 1 predictions are too spread out, and above 1 too flat.")


def _records(frame: "pd.DataFrame") -> list[list[Any]]:
    """No value, and an unbounded end, are empty."""
    return [
        [None if isinstance(own, float) and not math.isfinite(own) else own for own in row]
        for row in frame.astype(object).to_numpy().tolist()
    ]
