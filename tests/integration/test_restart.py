from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.federation import TARGET, connect_hub, site_content
from tests.processes import coordinator_process, free_port


def test_everything_survives_a_killed_coordinator(tmp_path):
    home, port = tmp_path / "home", free_port()
    with coordinator_process(home, port) as (url, process), connect_hub(url, home) as hub:
        signer = hub.populate(6)[0]
        envelope = signer.release(sequence=2, **site_content(9))
        receipt = hub.upload(envelope).content
        invite = hub.client.invite("late").code
        hub.client.fit("recovery")
        before = (hub.token, hub.client.analyses(), hub.client.predict("recovery", TARGET, 0.2))
        process.kill()

    with coordinator_process(home, port) as (url, process), connect_hub(url, home) as hub:
        assert (
            hub.token,
            hub.client.analyses(),
            hub.client.predict("recovery", TARGET, 0.2),
        ) == before
        assert hub.upload(envelope).content == receipt
        assert hub.post_enrolment(invite, Ed25519PrivateKey.generate()).status_code == 201
        process.terminate()
        assert process.wait(30) == 0

    log = home.with_suffix(".log").read_text()
    assert f"Serving at http://127.0.0.1:{port}" in log
    assert not [text for text in (hub.token, invite, "Traceback") if text in log]
