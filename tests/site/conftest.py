from dataclasses import dataclass
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.keys import encode_public_key
from metahunt_site import agent
from metahunt_site.config import Config
from metahunt_site.home import Home, Membership
from metahunt_site.link.manifests import keep_manifest
from tests.federation import analysis, patients
from tests.site.answers import skip_cross_fitting


@pytest.fixture
def data(tmp_path):
    patients().to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv"


@pytest.fixture
def home(hub, tmp_path):
    """The home of the site "north", enrolled with a coordinator that has published an analysis."""
    hub.client.publish(analysis())
    agent.enrol(tmp_path / "north", hub.client.invite("north").code, hub.url)
    return tmp_path / "north"


@dataclass
class Site:
    """An enrolled home whose manifests the test signs, so that no coordinator need run."""

    home: Path
    coordinator: Ed25519PrivateKey

    def publish(self, **changes):
        computed = {"mean_age": {"mean_of": "age"}, "size": {"row_count": True}}
        question = analysis(covariates=computed) | changes
        manifest = Manifest(**question, published_at="2026-01-01T00:00:00Z")
        return keep_manifest(Home(self.home), manifest.sign(self.coordinator))

    def prepare(self, rows, name="recovery", policy=None, step=agent.prepare, **settings):
        file = None
        if rows is not None:
            rows.to_csv(file := self.home.with_name("rows.csv"), index=False)
        return step(self.home, name, file, config=Config(policy=policy or {}), **settings)

    def check(self, rows, **settings):
        return self.prepare(rows, step=agent.check, **settings)

    def files(self):
        return {path: path.read_bytes() for path in self.home.rglob("*") if path.is_file()}


@pytest.fixture
def site(tmp_path):
    store, key = Home(tmp_path / "site"), Ed25519PrivateKey.generate()
    store.key()
    pinned = encode_public_key(key.public_key())
    unset = {"url": None, "token": None, "allow_http": False, "invite_digest": ""}
    store.save(Membership(site="north", coordinator_key=pinned, **unset))
    made = Site(store.path, key)
    made.publish()
    return made


@pytest.fixture
def two_curves(monkeypatch):
    """Trees take a fit for each curve, and two show what any number would."""
    monkeypatch.setattr("metahunt_site.data.learning.plan.USUAL_CURVES", 2)


@pytest.fixture
def quick_effects(monkeypatch):
    skip_cross_fitting(monkeypatch)
