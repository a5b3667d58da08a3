"""Record every byte that the agent's process sends, and account for each of them."""

import base64
import json
import select
import socket
import subprocess
import sys
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread

import pytest

from metahunt.protocol.documents.invite import Invite
from metahunt.protocol.keys import encode_public_key, fingerprint, load_key
from tests.federation import analysis, patients

# Python reports every way out of the process to audit hooks, whichever library takes it.
WATCHED_AGENT = """
import sys
WAYS_OUT = ("socket.connect", "socket.send", "socket.get", "subprocess.", "os.system", "os.exec",
            "os.posix_spawn", "os.fork")
log = open(sys.argv.pop(1), "a", buffering=1)
def watch(event, details):
    if event.startswith(WAYS_OUT) and event != "socket.gethostname":
        place = details[1] if event == "socket.connect" else details[:2]
        print(event, place, file=log)
sys.addaudithook(watch)
from metahunt_cli.main import main
statuses = []
for command in sys.argv[1:]:
    sys.argv = ["metahunt", "site", *command.split(), "--home", "home"]
    try:
        main()
    except SystemExit as end:
        statuses.append(end.code)
print(statuses)
"""


@pytest.fixture
def relay(hub):
    """A TCP relay before the coordinator. `sent` holds the bytes of each connection."""

    class Relay(BaseRequestHandler):
        def handle(self):
            self.server.sent.append(sent := bytearray())
            port = int(hub.url.rpartition(":")[2])
            with socket.create_connection(("127.0.0.1", port)) as upstream:
                while True:
                    source = select.select([self.request, upstream], [], [])[0][0]
                    if not (chunk := source.recv(65536)):
                        return
                    if source is self.request:
                        sent += chunk
                    (upstream if source is self.request else self.request).sendall(chunk)

    with ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.sent = []
        Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def compact(document):
    return json.dumps(document, separators=(",", ":"))


def signed(key, kind, document):
    """The envelope that the protocol prescribes, built without the product's code."""
    payload, kind = compact(document), f"application/vnd.metahunt.{kind}.v1+json"
    signature = key.sign(f"DSSEv1 {len(kind)} {kind} {len(payload)} {payload}".encode())
    return {
        "payload": base64.b64encode(payload.encode()).decode(),
        "payloadType": kind,
        "signatures": [
            {"keyid": fingerprint(key.public_key()), "sig": base64.b64encode(signature).decode()}
        ],
    }


def test_the_agent_sends_what_the_protocol_prescribes_and_nothing_else(hub, relay, tmp_path):
    digest = hub.client.publish(analysis()).manifest_digest
    invite, port = Invite.parse(hub.client.invite("north").code), relay.server_address[1]
    rows = patients().assign(name=[f"SECRET-{number}" for number in range(200)])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    rows.assign(age=rows["name"]).to_csv(tmp_path / "broken.csv", index=False)
    rows[:12].to_csv(tmp_path / "small.csv", index=False)

    submit = "submit recovery --covariate setting=rural --covariate beds=120 --yes --data"
    statuses = {
        f"enrol {invite.code} --url http://127.0.0.1:{port}": 0,
        f"{submit} broken.csv": 1,
        f"{submit} small.csv": 1,
        "send rows.csv": 1,
        f"{submit} rows.csv": 0,
    }
    line = [sys.executable, "-c", WATCHED_AGENT, "audit.log", *statuses]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == [str([*statuses.values()])], done.stderr
    assert "SECRET" not in done.stdout + done.stderr

    ways_out = set((tmp_path / "audit.log").read_text().splitlines())
    assert ways_out == {f"socket.{way} ('127.0.0.1', {port})" for way in ("connect", "getaddrinfo")}

    # The eight values are all that is taken from the record; every other byte is predicted.
    uploaded = json.loads(relay.sent[-1].partition(b"\r\n\r\n")[2])
    values = [float(v) for v in json.loads(base64.b64decode(uploaded["payload"]))["values"]]
    assert len(values) == 8
    assert not set(values) & set(rows["score"])
    key = load_key(tmp_path / "home/site.key")
    token = json.loads((tmp_path / "home/home.json").read_text())["token"]
    enrolment = {
        "public_key": encode_public_key(key.public_key()),
        "proof": signed(
            key, "enrolment", {"invite": invite.secret, "coordinator": invite.coordinator}
        ),
    }
    computed = {"mean_age": float(round(rows["age"].mean())), "size": 200}
    release = {
        "analysis": "recovery",
        "manifest_digest": digest,
        "site": "north",
        "sequence": 1,
        "values": values,
        "covariates": {"setting": "rural", "beds": 120.0} | computed,
    }

    def request(line, *headers, document=None):
        body = compact(document) if document else ""
        if body:
            headers = ("Content-Type: application/json", f"Content-Length: {len(body)}")
        fixed = ["Accept: */*", "Connection: keep-alive", "Accept-Encoding: identity"]
        head = [f"{line} HTTP/1.1", f"Host: 127.0.0.1:{port}", *fixed, "User-Agent: metahunt"]
        return "\r\n".join([*head, *headers, "", body])

    assert [sent.decode() for sent in relay.sent] == [
        request("GET /v1/coordinator"),
        request("POST /v1/enrolments", document=enrolment),
        request("GET /v1/coordinator"),
        request("GET /v1/analyses/recovery/manifest", f"Authorization: Bearer {token}"),
        request("GET /v1/coordinator"),
        request("POST /v1/analyses/recovery/submissions", document=signed(key, "release", release)),
    ]
