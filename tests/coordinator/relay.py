"""A TCP relay before a server of the tests, so that a test can lose its own connections."""

import select
import socket
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread


class Relay(ThreadingTCPServer):
    """While `is_down`, nothing passes. The answer to the next `lose_answer_to` bytes is lost."""

    is_down = False
    lose_answer_to = None

    @property
    def port(self):
        return self.server_address[1]


class Connection(BaseRequestHandler):
    def handle(self):
        relay, is_doomed = self.server, False
        with suppress(OSError), socket.create_connection(relay.upstream) as upstream:
            for end in (self.request, upstream):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not relay.is_down:
                for source in select.select([self.request, upstream], [], [], 0.02)[0]:
                    chunk = source.recv(65536)
                    if not chunk or relay.is_down or (is_doomed and source is upstream):
                        return
                    if relay.lose_answer_to and relay.lose_answer_to in chunk:
                        relay.lose_answer_to, is_doomed = None, True
                    (upstream if source is self.request else self.request).sendall(chunk)


@contextmanager
def relaying(host, port):
    with Relay(("127.0.0.1", 0), Connection) as relay:
        relay.upstream = (host, port)
        Thread(target=relay.serve_forever, args=(0.02,)).start()
        try:
            yield relay
        finally:
            relay.is_down = True
            relay.shutdown()
