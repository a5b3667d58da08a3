"""All that a site would release, for the studies of privacy."""

import tempfile
from pathlib import Path

import pandas as pd

from metahunt.protocol.manifest import Manifest
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.policy import Policy


def site_answer(
    manifest: Manifest, rows: pd.DataFrame, learner: str, policy: Policy, id: str | None = None
) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(file := Path(folder, "rows.csv"), index=False)
        recipe = Recipe().changed(data=file, learner=learner, id=id)
        return answer_by(manifest, recipe, policy, bytes(32))
