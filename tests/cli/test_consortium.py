"""The commands of those who run and audit a consortium."""

import json
from pathlib import Path

import pytest

from metahunt.protocol.keys import fingerprint
from tests.federation import rezip, site_content


@pytest.fixture(autouse=True)
def signed_in(hub, monkeypatch):
    monkeypatch.setenv("METAHUNT_URL", hub.url)
    monkeypatch.setenv("METAHUNT_TOKEN", hub.token)


def test_an_auditor_verifies_an_export(metahunt, hub):
    signers = hub.populate(5)
    assert "no finished fit" in metahunt("analysis export recovery --out b.zip", 1).err
    fit = hub.client.fit("recovery", method="paper")
    assert fit.id in metahunt("analysis export recovery --out b.zip").out
    alone = metahunt("verify b.zip").out
    assert all(text in alone for text in ("consistency only", "Recomputed", fit.record_digest))

    rows = [f"{site.name},{fingerprint(site.key.public_key())}" for site in signers]
    Path("roster.csv").write_text("\n".join(["site,key", *rows]))
    for number, site in enumerate(signers):
        (folder := Path("homes", site.name)).mkdir(parents=True)
        (folder / "receipt-1.json").write_bytes(
            hub.upload(site.release(**site_content(number))).content
        )
    key = hub.client.coordinator().fingerprint
    witnessed = metahunt(
        f"verify b.zip --coordinator-key {key} --roster roster.csv --receipts homes"
    )
    assert "no site is invented or omitted" in witnessed.out
    assert "consistency only" not in witnessed.out

    thinned = rezip(Path("b.zip"), {"submissions/site-02.json": None})
    assert "site-02.json: It is missing" in metahunt(f"verify {thinned}", 1).err
    assert json.loads(metahunt(f"verify {thinned} --json", 1).out)["passed"] is False
    assert "raise --most-gib" in metahunt("verify b.zip --most-gib 1e-6", 1).err


def test_an_admin_lets_people_in_and_out(metahunt, hub):
    hub.populate(5)
    token = metahunt("admin token stats --analysis recovery --days 7").out.strip()
    assert "recovery" in metahunt(f"analysis list --token {token}").out
    assert "every admin." in metahunt("analysis access recovery --remove stats").out
    assert "recovery" not in metahunt(f"analysis list --token {token}").out
    assert "every admin, stats." in metahunt("analysis access recovery --grant stats").out
    metahunt("admin token deputy --admin")
    assert "add --person" in metahunt("admin revoke stats", 1).err
    metahunt("admin revoke stats --person")
    held = json.loads(metahunt("admin tokens --json").out)
    assert [(row["name"], row["role"]) for row in held] == [("admin", "admin"), ("deputy", "admin")]

    hub.client.fit("recovery", method="paper")
    metahunt("admin revoke site-03")
    assert '"site-03", since revoked' in metahunt("analysis fits recovery").out
    assert "is closed." in metahunt("analysis close recovery").out
    assert "closed, and refits" in metahunt("analysis refit recovery").out
    metahunt("analysis refit recovery --off")
    assert "is open." in metahunt("analysis reopen recovery").out
    printed = metahunt("admin audit --last 1")
    assert "analysis_reopened" in printed.out.splitlines()[1]
    assert hub.client.audit_log()[-1].head in printed.err


def test_a_backup_moves_a_running_coordinator_to_postgres(metahunt, hub, postgres_url, monkeypatch):
    hub.populate(1)
    saved = json.loads(metahunt(f"coordinator backup --home {hub.home} --out b.zip --json").out)
    assert saved["log_head"] == hub.client.audit_log()[-1].head
    monkeypatch.setenv("METAHUNT_DATABASE_URL", postgres_url)
    assert f"entry {saved['log_index']}" in metahunt("coordinator restore b.zip --home new").out
    found = json.loads(metahunt("coordinator migrate --home new --json").out)
    assert found == {"format": "3", "key_fingerprint": hub.client.coordinator().fingerprint}
    assert not Path("new/coordinator.sqlite").exists()
    assert "[invalid_key]" in metahunt("coordinator migrate --home other", 1).err
