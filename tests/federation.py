"""Parties for tests: a real coordinator, sites that sign by hand, and a site's rows."""

import json
import os
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from threading import Event, Thread
from uuid import uuid4
from zipfile import ZipFile

import httpx
import numpy as np
import pandas as pd
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import text

from metahunt import Client
from metahunt.protocol.documents.invite import Enrolment, Invite
from metahunt.protocol.documents.membership import Renewal, Rotation
from metahunt.protocol.documents.release import Decline, Release, Withdrawal
from metahunt.protocol.envelope import seal
from metahunt.protocol.keys import digest, encode_public_key, fingerprint
from metahunt_coordinator.fits import worker_runner
from metahunt_coordinator.home import open_database, open_home
from metahunt_coordinator.server import running
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.store.tables import Row
from tests.processes import NO_AUTHORITIES

ROOT = Path(__file__).parent.parent
AGES = [20.0, 40.0, 60.0, 80.0]
STATED = {"setting": "rural", "beds": 120}
TARGET = {"setting": "rural", "beds": 150, "mean_age": 52}


def analysis(**changes):
    return {
        "name": "recovery",
        "estimand": "cate",
        "outcome": {"column": "score", "range": [0, 100]},
        "treatment": {"column": "arm", "treated": "new", "control": "usual"},
        "features": {"age": {"range": [18, 90]}, "sex": {"levels": ["female", "male"]}},
        "covariates": {
            "setting": {"levels": ["urban", "rural", "remote"]},
            "beds": {},
            "mean_age": {"mean_of": "age"},
            "size": {"row_count": True},
        },
        "grid": {"points": {"age": AGES * 2, "sex": ["female"] * 4 + ["male"] * 4}},
    } | changes


def patients(count=200, seed=0):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "age": random.integers(25, 76, count),
            "sex": random.choice(["female", "male"], count),
            "arm": random.choice(["new", "usual"], count),
        }
    )
    effect = (rows["arm"] == "new") * (rows["age"] / 10)
    return rows.assign(score=(40 + effect + random.normal(0, 3, count)).round(3))


def site_content(number):
    """A release's values and covariates, as a mix of two functions that follows the beds."""
    random = np.random.default_rng(number)
    beds = 100 + 10 * number
    share = 1 / (1 + np.exp((200 - beds) / 50))
    values = share * np.arange(8) + (1 - share) * np.arange(8)[::-1] + random.normal(0, 0.1, 8)
    covariates = {
        "setting": ["urban", "rural"][number % 2],
        "beds": beds,
        "mean_age": 50 + number % 5,
        "size": 100 + 50 * (number % 3),
    }
    return {"values": values.tolist(), "covariates": covariates}


@dataclass
class Hub:
    url: str
    token: str
    home: Path
    client: Client
    http: httpx.Client
    settings: Settings
    stack: ExitStack

    def sql(self, statement):
        """Reach behind the coordinator's back."""
        return _execute(self.db, statement)

    @cached_property
    def db(self):
        return self.stack.enter_context(open_database(self.home, self.settings, create=False))

    @cached_property
    def manifest_digest(self):
        """That of "recovery", which never changes once it is published."""
        return self.client.status("recovery").manifest_digest

    def tables(self):
        """Return all that is stored, but for the audit log."""
        names = sorted(Row.metadata.tables.keys() - {"audit_log"})
        return {name: sorted(map(repr, self.sql(f"SELECT * FROM {name}"))) for name in names}

    def as_analyst(self, name="stats", analyses=("recovery",)):
        return Client(self.url, self.client.issue_token(name, analyses=analyses).token)

    def call(self, method, path, **request):
        return self.http.request(
            method, path, headers={"Authorization": f"Bearer {self.token}"}, **request
        )

    def enrol(self, name, **options):
        key = Ed25519PrivateKey.generate()
        answer = self.post_enrolment(self.client.invite(name, **options).code, key)
        return Signer(self, name, key, answer.json()["token"])

    def post_enrolment(self, code, key, signer=None):
        invite = Invite.parse(code)
        proof = Enrolment(invite=invite.secret, coordinator=invite.coordinator).sign(signer or key)
        body = {"public_key": encode_public_key(key.public_key()), "proof": json.loads(proof)}
        return self.http.post("/v1/enrolments", json=body)

    def upload(self, envelope, name="recovery"):
        return self.http.post(f"/v1/analyses/{name}/submissions", content=envelope)

    def withdraw(self, envelope):
        return self.http.post("/v1/analyses/recovery/withdrawals", content=envelope)

    def decline(self, envelope):
        return self.http.post("/v1/analyses/recovery/declines", content=envelope)

    def populate(self, count, **changes):
        self.client.publish(analysis(**changes))
        signers = [self.enrol(f"site-{number:02}") for number in range(count)]
        for number, signer in enumerate(signers):
            self.upload(signer.release(**site_content(number))).raise_for_status()
        return signers


@dataclass
class Signer:
    """A site that will sign anything, as a faulty or foreign agent might."""

    hub: Hub
    name: str
    key: Ed25519PrivateKey
    token: str

    def release(self, **changes):
        return self._numbered(Release, site_content(0) | changes)

    def withdrawal(self, sequence, **changes):
        return self._numbered(Withdrawal, {"sequence": sequence} | changes)

    def decline(self, sequence=1, reason="no-data", **changes):
        return self._numbered(Decline, {"sequence": sequence, "reason": reason} | changes)

    def renewal(self, token, **changes):
        fields = {"token_digest": digest(token.encode())} | changes
        return Renewal(**self._address() | fields).sign(self.key)

    def rotation(self, new_key, **changes):
        keys = {
            "old_key": fingerprint(self.key.public_key()),
            "new_key": encode_public_key(new_key.public_key()),
        }
        rotation = Rotation(**self._address() | keys | changes)
        return {
            "by_old_key": json.loads(rotation.sign(self.key)),
            "by_new_key": json.loads(rotation.sign(new_key)),
        }

    def rotate(self):
        new_key = Ed25519PrivateKey.generate()
        request = self.rotation(new_key)
        self.hub.http.post(f"/v1/sites/{self.name}/key", json=request).raise_for_status()
        return replace(self, key=new_key)

    def _address(self):
        return {"coordinator": self.hub.client.coordinator().fingerprint, "site": self.name}

    def _numbered(self, kind, changes):
        document = {
            "analysis": "recovery",
            "manifest_digest": self.hub.manifest_digest,
            "site": self.name,
            "sequence": 1,
        } | changes
        return seal(json.dumps(document).encode(), kind.payload_type, self.key)


def run_sql(home, settings, statement):
    with open_database(home, settings, create=False) as db:
        return _execute(db, statement)


def _execute(db, statement):
    with db.writing() as session:
        result = session.execute(text(statement))
        return [tuple(row) for row in result] if result.returns_rows else None


@contextmanager
def connect_hub(url, home, settings=None):
    token = (home / "admin.token").read_text().strip()
    with (
        Client(url, token) as client,
        httpx.Client(base_url=url, trust_env=False, timeout=60, verify=NO_AUTHORITIES) as http,
        ExitStack() as stack,
    ):
        yield Hub(url, token, home, client, http, settings or Settings(), stack)


@contextmanager
def start_hub(home, port=0, *, with_worker=True, **settings):
    """On PostgreSQL, that is with a `database_url`, a worker runs on a thread too."""
    settings = Settings(**settings)
    needs_worker = with_worker and settings.database_url
    with (
        running(home, port, settings) as address,
        working(home, settings) if needs_worker else nullcontext(),
        connect_hub(address.url, home, settings) as hub,
    ):
        yield hub


@contextmanager
def working(home, settings):
    stop = Event()
    with open_home(home, settings, create=False) as coordinator:
        (thread := Thread(target=worker_runner.work, args=(coordinator, stop))).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def assert_problem(response, status, code, words):
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert (response.status_code, problem["status"], problem["code"]) == (status, status, code)
    assert words in problem["detail"]


def rezip(path, changes):
    """Return a copy of a zip file with some files replaced, added, or (for None) dropped."""
    copy = path.with_name(f"{uuid4().hex}.zip")
    with ZipFile(path) as source, ZipFile(copy, "w") as target:
        for name, content in (
            {name: source.read(name) for name in source.namelist()} | changes
        ).items():
            if content is not None:
                target.writestr(name, content)
    return copy


def absent(reason):
    return (pytest.fail if os.environ.get("METAHUNT_TEST_NO_SKIPS") else pytest.skip)(reason)


def without_keyid(envelope):
    document = json.loads(envelope)
    del document["signatures"][0]["keyid"]
    return json.dumps(document).encode()
