"""The report of `metahunt offline`, whose provenance is the files that it read."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from metahunt import __version__
from metahunt.answers import queries
from metahunt.answers.omissions import Omitted, attempt
from metahunt.protocol import api
from metahunt.protocol.keys import digest
from metahunt.report.figures.gallery import Figures
from metahunt.report.page import render_report
from metahunt.report.parts.by_arm import in_focus
from metahunt.report.subject import Subject, Target, as_targets
from metahunt.support.files import read_bytes, write_atomically


def write_report(
    out: Path,
    inputs: Mapping[str, Path | None],
    figures: Figures,
    summary: api.FitSummary,
    options: api.FitOptions,
    query: api.Query,
    targets: pd.DataFrame | None,
    names: list[str] | None,
) -> None:
    files = {role: path for role, path in inputs.items() if path}
    subject = Subject(
        title=f"The sites in {files['Functions'].name}",
        question=None,
        figures=figures,
        summary=summary,
        options=options,
        made_at=datetime.now(UTC),
        software=__version__,
        warnings=summary.warnings,
        digests={f"{role}: {path.name}": digest(read_bytes(path)) for role, path in files.items()},
    )
    described: list[Target] | Omitted = []
    query = in_focus(subject, query)
    if targets is not None:
        model = figures.model
        encoded = model.sites.encoding.encode(targets, "targets")

        def predict(asked: api.Query, some: slice) -> list[api.Prediction]:
            calibration = queries.calibrated(model, asked, figures.points)
            return queries.predictions(model, encoded[some], calibration)

        rows = [dict(row) for _, row in targets.iterrows()]
        described = attempt(
            "the predictions",
            lambda: as_targets(subject, names, rows, query, predict),
            is_asked=True,
        )
    write_atomically(out, render_report(subject, described, query).encode(), private=False)
