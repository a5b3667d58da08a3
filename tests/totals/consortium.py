"""A trial whose sites, trustee and coordinator are the real ones."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from metahunt.protocol.documents.totals import Contribution
from metahunt_site import agent, trustee
from metahunt_site.home import Home
from metahunt_site.link.delivery import own_document
from tests.federation import Hub

TRIAL = {
    "name": "trial",
    "estimand": "arms",
    "uncertainty": True,
    "outcome": {"column": "died", "levels": [0, 1], "label": "death"},
    "treatment": {"column": "arm", "arms": ["usual", "new"], "propensity": [0.5, 0.5]},
    "features": {"sex": {"levels": ["F", "M"]}},
    "totals": {"trustee": "office", "releases": False},
}
WITH_RELEASES = {"totals": {"trustee": "office"}, "grid": {"size": 4}}
SECOND = {"name": "second", "outcome": {"column": "score", "range": [0, 100]}}
EFFECT = {"subgroup": {"arm": "new"}, "versus": {"arm": "usual"}}


def people(count, seed=0):
    random = np.random.default_rng([count, seed])
    age, is_male = random.normal(60, 12, count).clip(20, 99).round(1), random.random(count) < 0.5
    is_new = random.permutation(count) % 2 == 1
    linear = -0.4 + 0.04 * (age - 60) + 0.4 * is_male - 0.5 * is_new
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(is_male, "M", "F"),
            "arm": np.where(is_new, "new", "usual"),
            "died": (random.random(count) < expit(linear)) * 1,
            "score": (50 + 8 * linear + random.normal(0, 6, count)).round(2),
        }
    )


@dataclass
class Consortium:
    hub: Hub
    folder: Path
    rows: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self):
        self.office = self.enrol("office")
        self.fingerprint = trustee.offer(self.office)

    def enrol(self, name):
        agent.enrol(self.folder / name, self.hub.client.invite(name).code, self.hub.url)
        return self.folder / name

    def add(self, *sizes):
        names = [f"site-{len(self.rows) + number}" for number in range(len(sizes))]
        for name, size in zip(names, sizes, strict=True):
            self.enrol(name)
            self.rows[name] = people(size, len(self.rows))
        return names

    def publish(self, **changes):
        return self.hub.client.publish(TRIAL | changes).name

    def file(self, site):
        self.rows[site].to_csv(path := self.folder / f"{site}.csv", index=False)
        return path

    def prepare(self, site, name="trial", **given):
        given = {"trustee": self.fingerprint} | given
        return agent.prepare_contribution(self.folder / site, name, self.file(site), **given)

    def contribute(self, name="trial", sites=None):
        for site in self.rows if sites is None else sites:
            agent.send(self.folder / site, self.prepare(site, name).envelope)

    def release(self, site, name="trial", **given):
        prepared = agent.prepare(self.folder / site, name, self.file(site), **given)
        agent.send(self.folder / site, prepared.envelope)
        return prepared

    def open(self, name="trial", **given):
        self.hub.client.configure(name, closed=True)
        return trustee.open_totals(self.office, name, **given)

    def run(self, sites=None, opening={}, **changes):  # noqa: B006
        self.contribute(name := self.publish(**changes), sites)
        opened = self.open(name, **opening)
        self.hub.client.fit(name)
        return opened

    def resigned(self, site, envelope, **changes):
        """Return what a faulty agent might sign."""
        store = Home(self.folder / site)
        return own_document(store, envelope)[0].model_copy(update=changes).sign(store.key())

    def sent(self, site, name="trial") -> Contribution:
        store = Home(self.folder / site, of_totals=True)
        envelope = store.release_file(name, store.last_received(name)).read_bytes()
        return own_document(store, envelope)[0]

    def post(self, route, envelope, name="trial"):
        return self.hub.http.post(f"/v1/analyses/{name}/{route}", content=envelope)

    def pooled(self, sites=None):
        return pd.concat([self.rows[site] for site in sites or self.rows], ignore_index=True)
