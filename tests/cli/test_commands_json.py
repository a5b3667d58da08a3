"""The admin's commands give scripts their result."""

import json

from typer.testing import CliRunner

from metahunt_cli import admin, coordinator
from tests.federation import start_hub


def test_revoke_and_admin_token_print_json(tmp_path):
    def run(app, *words):
        return json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)

    with start_hub(tmp_path) as hub:
        hub.client.invite("north")
        hub.client.issue_token("stats")
        revoke = (admin.app, "revoke", f"--url={hub.url}", f"--token={hub.token}")
        assert run(*revoke, "north") == {"revoked": "north", "kind": "site"}
        assert run(*revoke, "stats", "--person") == {"revoked": "stats", "kind": "person"}
    file = tmp_path / "admin.token"
    assert run(coordinator.app, "admin-token", f"--home={tmp_path}") == {"file": str(file)}
    assert file.read_text().strip() != hub.token
