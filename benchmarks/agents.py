"""A real coordinator and an agent a site, for studies that hold everyone's rows."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from metahunt import Client
from metahunt.errors import PolicyError
from metahunt.method.model import Model
from metahunt.protocol.api import FitOptions
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.release import Release
from metahunt_coordinator.fits import computing
from metahunt_coordinator.server import running
from metahunt_site import agent


@dataclass(frozen=True)
class Answered:
    """`releases` lacks the sites that declined."""

    client: Client
    manifest: Manifest
    releases: dict[str, Release]

    def fit_among(self, sites: Iterable[str]) -> Model:
        """Fit some of the releases, by the code that the coordinator's workers run."""
        collected = computing.collect(self.manifest, (self.releases[site] for site in sites))
        inputs = computing.arrange(self.manifest, collected, FitOptions())
        return computing.compute(self.manifest, inputs, FitOptions())[0]


@contextmanager
def answered(analysis: Mapping[str, Any], people: pd.DataFrame) -> Iterator[Answered]:
    """`people` has the column "site", and one for each stated covariate."""
    with (
        TemporaryDirectory() as folder,
        running(Path(folder, "coordinator")) as address,
        Client(address.url, address.admin_token_file.read_text()) as client,
    ):
        manifest, releases = client.manifest(client.publish(dict(analysis)).name), {}
        stated = [name for name, spec in manifest.covariates.items() if not spec.computed]
        for site, rows in people.groupby("site"):
            home, file = Path(folder, f"home-{site}"), Path(folder, f"{site}.csv")
            rows.to_csv(file, index=False)
            agent.enrol(home, client.invite(str(site)).code, address.url)
            try:
                prepared = agent.prepare(home, manifest.name, file, dict(rows[stated].iloc[0]))
            except PolicyError:
                continue
            agent.send(home, prepared.envelope)
            releases[str(site)] = prepared.release
        yield Answered(client, manifest, releases)
