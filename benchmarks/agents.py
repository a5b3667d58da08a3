"""A rehearsal's coordinator and agents, for studies that hold everyone's rows."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from metahunt import Client
from metahunt.protocol.analysis.manifest import Analysis
from metahunt_rehearsal.federation.agents import Answered, run_agents
from metahunt_rehearsal.federation.coordinator import local_hub
from metahunt_rehearsal.federation.splitting import split_table
from metahunt_site.config import Recipe


@contextmanager
def rehearsed(
    analyses: Sequence[Mapping[str, Any]], people: pd.DataFrame
) -> Iterator[tuple[Client, list[Answered]]]:
    """Each site answers the analyses in their order.

    `people` has the column "site", and one for each stated covariate.
    """
    asked = list(map(Analysis.model_validate, analyses))
    widest = max(asked, key=lambda analysis: len(analysis.columns))
    with TemporaryDirectory() as scratch, local_hub(folder := Path(scratch)) as hub:
        people.to_csv(file := folder / "people.csv", index=False)
        members = split_table(widest, file, Recipe(), "site").write(folder / "sites")
        names = [hub.client.publish(analysis).name for analysis in asked]
        # The studies' own tasks already fill the cores.
        yield hub.client, run_agents(hub.client, hub.client.url, names, members, jobs=1)
