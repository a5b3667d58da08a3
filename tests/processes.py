"""The command as real processes."""

import gc
import json
import multiprocessing
import os
import runpy
import socket
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from socketserver import StreamRequestHandler, UnixStreamServer
from tempfile import TemporaryDirectory
from threading import Thread

import httpx

# For clients of plain HTTP, each of which would otherwise spend 50 ms on loading certificates.
NO_AUTHORITIES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
LIBRARIES = [
    *("alembic.command", "fastapi", "httpx", "jinja2", "matplotlib.figure", "pandas"),
    *("procrastinate", "psycopg", "pydantic_settings", "pytest", "rich.progress", "typer"),
    *("sklearn.ensemble", "sklearn.linear_model", "sqlalchemy.orm", "uvicorn"),
]
# Not the commands, which read the environment and the terminal as they are imported.
PRODUCT = [
    "metahunt_coordinator.server",
    "metahunt_site.unattended",
    "metahunt_site.data.answering",
]
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([*LIBRARIES, *PRODUCT])


@dataclass(frozen=True)
class WarmPython:
    """Stands for `python` in a command, and saves the seconds that its imports take.

    The process is a real one, forked from one that has them loaded. A test of what a command
    imports, or of how it is installed, needs `sys.executable`. `path` goes before PYTHONPATH,
    and with either of them the process imports the product anew.
    """

    path: tuple[Path, ...] = ()


METAHUNT = [sys.executable, "-m", "metahunt_cli"]
WARM_METAHUNT = [WarmPython(), "-m", "metahunt_cli"]


class WarmProcess:
    """As much of `Popen` as the tests use. `out` and `errors` are files to append to."""

    def __init__(self, command, out, errors, env=None, cwd=None):
        python, *words = command
        setting = (python.path, dict(os.environ if env is None else env), cwd or Path.cwd())
        self._process = FORKS.Process(
            target=_run_python, args=(list(map(str, words)), out, errors, *setting)
        )
        self._process.start()
        self.pid = self._process.pid
        self.kill, self.terminate = self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
        return self.poll()


def _run_python(words, out, errors, path, env, cwd):
    gc.freeze()  # or the first collection would copy all the inherited memory
    for stream, log in ((sys.stdout, out), (sys.stderr, errors)):
        with log.open("a") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    if path or env.get("PYTHONPATH"):
        for name in [name for name in sys.modules if name.startswith("metahunt")]:
            del sys.modules[name]
    first = Path.cwd() if words[0] in ("-m", "-c") else Path(words[0]).parent
    sys.path[:0] = map(str, [first, *path, *env.get("PYTHONPATH", "").split(os.pathsep)])
    match words:
        case ["-m", module, *arguments]:
            sys.argv = [module, *arguments]
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case ["-c", script, *arguments]:
            sys.argv = ["-c", *arguments]
            exec(script, {"__name__": "__main__"})
        case _:
            sys.argv = words
            runpy.run_path(words[0], run_name="__main__")


# Stands for the installed command in a shell. It passes on all but the standard input.
_ASK = """
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as line:
    line.connect(os.path.join(os.path.dirname(sys.argv[0]), "socket"))
    line.sendall(json.dumps([sys.argv[1:], dict(os.environ), os.getcwd()]).encode() + b"\\n")
    status, out, errors = json.load(line.makefile())
sys.stdout.write(out)
sys.stderr.write(errors)
sys.exit(status)
"""


class _RunWarm(StreamRequestHandler):
    def handle(self):
        words, env, cwd = json.loads(self.rfile.readline())
        done = run([*WARM_METAHUNT, *words], env=env, cwd=cwd)
        self.wfile.write(json.dumps([done.returncode, done.stdout, done.stderr]).encode())


@contextmanager
def _with_warm_metahunt(env):
    """Yield the environment with a PATH on which `metahunt` starts a warm process."""
    with TemporaryDirectory() as folder, UnixStreamServer(f"{folder}/socket", _RunWarm) as server:
        (program := Path(folder, "metahunt")).write_text(f"#!{sys.executable} -IS{_ASK}")
        program.chmod(0o700)
        Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield {**env, "PATH": f"{folder}{os.pathsep}{env['PATH']}"}
        finally:
            server.shutdown()


def environment(**settings):
    given = {name: value for name, value in settings.items() if value is not None}
    return os.environ | {f"METAHUNT_{name.upper()}": str(value) for name, value in given.items()}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, what, seconds=120):
    """Ask ever more rarely, since asking takes the processor from what is awaited."""
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        assert waited < seconds, f"gave up waiting until {what}"
        time.sleep(min(0.03 + waited / 10, 0.3))


def run(command, **options):
    """Run a command to its end, and return its status and all that it printed.

    In a script of `sh`, each `metahunt` is warm.
    """
    if command[0] == "sh":
        with _with_warm_metahunt(options.pop("env", os.environ)) as env:
            return subprocess.run(command, capture_output=True, text=True, env=env, **options)
    if not isinstance(command[0], WarmPython):
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    with TemporaryDirectory() as folder:
        out, errors = Path(folder, "out"), Path(folder, "errors")
        with _ended(WarmProcess(command, out, errors, **options)) as process:
            status = process.wait()
        return subprocess.CompletedProcess(command, status, out.read_text(), errors.read_text())


def finish(command, **options):
    """Run a command that must succeed, and return its standard output."""
    done = run(command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def background(command, log, **options):
    with log.open("a") as file:
        if isinstance(command[0], WarmPython):
            return _ended(WarmProcess(command, log, log, **options))
        words = list(map(str, command))
        return _ended(subprocess.Popen(words, stdout=file, stderr=file, **options))


@contextmanager
def _ended(process):
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def coordinator_process(home, port, *, program=WARM_METAHUNT, **settings):
    url, log = f"http://127.0.0.1:{port}", home.with_suffix(".log")

    def is_ready():
        assert process.poll() is None, log.read_text()
        try:
            return http.get(f"{url}/readyz").is_success
        except httpx.TransportError:
            return False

    command = [*program, "coordinator", "serve", "--home", home, "--port", port]
    with background(command, log, env=environment(**settings)) as process:
        with httpx.Client(trust_env=False, verify=NO_AUTHORITIES) as http:
            wait_until(is_ready, "the coordinator is ready")
        yield url, process
