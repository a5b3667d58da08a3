"""Every route against every role."""

import json
from dataclasses import replace

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from fastapi.routing import APIRoute, iter_route_contexts

from metahunt.protocol.documents.invite import Enrolment
from metahunt.protocol.keys import encode_public_key
from metahunt_coordinator.home import open_home
from metahunt_coordinator.server import create_app
from tests.federation import TARGET, analysis, start_hub

ADMINS = {"admin"}
WITH_ACCESS = ADMINS | {"analyst"}
STAFF = WITH_ACCESS | {"other analyst"}
ENROLLED = STAFF | {"site"}
OPEN = ENROLLED | {"nobody", "stranger", "expired", "revoked analyst", "revoked site"}
# A signature authenticates these, so no token helps and none is needed.
SIGNED = "signed"

ACCESS = {
    "GET /healthz": OPEN,
    "GET /readyz": OPEN,
    "GET /metrics": OPEN,
    "GET /docs": OPEN,
    "GET /docs/oauth2-redirect": OPEN,
    "GET /v1/coordinator": OPEN,
    "POST /v1/enrolments": SIGNED,
    "POST /v1/sites/{site}/token": SIGNED,
    "POST /v1/sites/{site}/key": SIGNED,
    "POST /v1/analyses/{name}/submissions": SIGNED,
    "POST /v1/analyses/{name}/withdrawals": SIGNED,
    "POST /v1/analyses/{name}/declines": SIGNED,
    "POST /v1/analyses/{name}/contributions": SIGNED,
    "POST /v1/analyses/{name}/retractions": SIGNED,
    "POST /v1/analyses/{name}/selection": SIGNED,
    "POST /v1/analyses/{name}/opening": SIGNED,
    "POST /v1/sites/{site}/offer": SIGNED,
    "GET /v1/analyses/{name}/contributions": set(),  # but for its trustee
    "GET /v1/sites/{site}/totals": ADMINS,  # and that site
    "GET /v1/sites/{site}/analyses": set(),  # but for that site, like the next two
    "GET /v1/sites/{site}/analyses/{name}/report": set(),
    "GET /v1/sites/{site}/analyses/{name}/model": set(),
    "POST /v1/analyses/{name}/total": WITH_ACCESS,
    "GET /v1/analyses/{name}/sites": WITH_ACCESS,
    "GET /v1/analyses/{name}/manifest": WITH_ACCESS | {"site"},
    "GET /v1/sites": STAFF,
    "GET /v1/analyses": STAFF,
    "POST /v1/analyses": STAFF,
    "GET /v1/analyses/{name}": WITH_ACCESS,
    "PATCH /v1/analyses/{name}": WITH_ACCESS,
    "GET /v1/analyses/{name}/access": WITH_ACCESS,
    "GET /v1/analyses/{name}/submissions": WITH_ACCESS,
    "POST /v1/analyses/{name}/fits": WITH_ACCESS,
    "GET /v1/analyses/{name}/fits": WITH_ACCESS,
    "POST /v1/analyses/{name}/predictions": WITH_ACCESS,
    "POST /v1/analyses/{name}/summary": WITH_ACCESS,
    "POST /v1/analyses/{name}/model": WITH_ACCESS,
    "POST /v1/analyses/{name}/report": WITH_ACCESS,
    "POST /v1/analyses/{name}/report.docx": WITH_ACCESS,
    "POST /v1/analyses/{name}/tables": WITH_ACCESS,
    "GET /v1/analyses/{name}/bundle": WITH_ACCESS,
    "GET /v1/fits/{id}": WITH_ACCESS,
    "DELETE /v1/fits/{id}": WITH_ACCESS,
    "GET /v1/fits/{id}/record": WITH_ACCESS,
    "PUT /v1/analyses/{name}/access/{analyst}": ADMINS,
    "DELETE /v1/analyses/{name}/access/{analyst}": ADMINS,
    "POST /v1/invites": ADMINS,
    "POST /v1/invites/batch": ADMINS,
    "GET /v1/invites": ADMINS,
    "DELETE /v1/invites/{site}": ADMINS,
    "DELETE /v1/sites/{site}": ADMINS,
    "POST /v1/tokens": ADMINS,
    "GET /v1/tokens": ADMINS,
    "DELETE /v1/tokens/{holder}": ADMINS,
    "GET /v1/audit": ADMINS,
}


def test_the_table_has_every_route_but_the_dashboards(tmp_path):
    with open_home(tmp_path) as coordinator:
        routes = list(iter_route_contexts(create_app(coordinator).routes))
    served = {
        f"{method} {route.path}"
        for route in routes
        if isinstance(route.original_route, APIRoute)
        and not route.endpoint.__module__.startswith("metahunt_coordinator.web")
        for method in route.methods
    }
    assert served == set(ACCESS)


def test_every_route_admits_its_roles_and_no_others(tmp_path, database_url):
    with start_hub(tmp_path, database_url=database_url, failures_per_minute=1000) as hub:
        site, *_, revoked = hub.populate(7)
        places = {"name": "recovery", "id": hub.client.fit("recovery").id, "site": "site-01"}
        places |= {"analyst": "spare", "holder": "spare"}
        hub.client.issue_token("spare")
        hub.client.invite("site-01", replace_key=True)
        tokens = tokens_by_role(hub, site, revoked)
        bodies = valid_bodies(hub, site)
        for route, admitted in ACCESS.items():
            method, path = route.format(**places).split()
            for role, token in tokens.items():
                headers = {"Authorization": f"Bearer {token}"} if token else {}
                body = bodies.get(route)
                if route == "POST /v1/analyses":
                    body = analysis(name=role.replace(" ", "-"))
                answer = hub.http.request(method, path, headers=headers, json=body)
                if admitted is not SIGNED and role in admitted:
                    is_let_in = answer.is_success or answer.json()["code"] == "no_totals"
                    assert is_let_in, (route, role, answer.text)
                else:
                    refusal = 403 if admitted is not SIGNED and role in ENROLLED else 401
                    assert answer.status_code == refusal, (route, role, answer.text)


def tokens_by_role(hub, site, revoked):
    def issue(name, **options):
        return hub.client.issue_token(name, **{"analyses": ["recovery"]} | options).token

    tokens = {
        "nobody": None,
        "stranger": "made-up",
        "expired": issue("past", role="admin", days=1e-9),
        "revoked analyst": issue("gone"),
        "revoked site": revoked.token,
        "site": site.token,
        "other analyst": issue("other", analyses=[]),
        "analyst": issue("stats"),
        "admin": hub.token,
    }
    hub.client.revoke_token("gone")
    hub.client.revoke_site(revoked.name)
    return tokens


def valid_bodies(hub, site):
    """Bodies that pass validation. The signed ones bear a stranger's signature."""
    new_key = Ed25519PrivateKey.generate
    stranger = replace(site, key=new_key())
    proof = Enrolment(invite="0" * 32, coordinator=hub.client.coordinator().fingerprint)
    signed = [route for route, admitted in ACCESS.items() if admitted is SIGNED]
    return dict.fromkeys(signed, json.loads(stranger.withdrawal(2))) | {
        "POST /v1/enrolments": {
            "public_key": encode_public_key(stranger.key.public_key()),
            "proof": json.loads(proof.sign(stranger.key)),
        },
        "POST /v1/sites/{site}/token": json.loads(stranger.renewal("token")),
        "POST /v1/sites/{site}/key": stranger.rotation(new_key()),
        "POST /v1/analyses/{name}/submissions": json.loads(stranger.release(sequence=2)),
        "POST /v1/analyses/{name}/withdrawals": json.loads(stranger.withdrawal(2)),
        "POST /v1/analyses/{name}/declines": json.loads(stranger.decline(2)),
        "POST /v1/invites/batch": {"sites": ["newer"]},
        "PATCH /v1/analyses/{name}": {"closed": False},
        "POST /v1/analyses/{name}/predictions": {"targets": [TARGET]},
        "POST /v1/analyses/{name}/model": {"covariates": TARGET},
        "POST /v1/invites": {"site": "new"},
        "POST /v1/tokens": {"name": "new"},
    }
