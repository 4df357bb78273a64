"""This module is a TCP proxy between two loopback ports, which fails on demand."""

import socket
import threading
from contextlib import contextmanager, suppress

from support.servers import free_port, wait_for


class Proxy:
    """Passes connections from its own `port` on to the port `target`."""

    def __init__(self, target):
        self._target, self.port = target, free_port()
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._sockets = set()
        self._flowing = threading.Event()
        self._flowing.set()
        self._request = self._marker = self._marked = self._asked = None
        self._losing, self._lost, self._start = None, 0, b""
        threading.Thread(target=self._accept, daemon=True).start()

    @contextmanager
    def frozen(self):
        """For the length of the block, connections stay open and nothing moves."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    def lose_then_cut(self, sender, size, start=b""):
        """Loses `size` bytes from the "client" or the "server", then breaks every connection.

        On each connection, the loss begins with the first data that has this `start`.
        """
        self._lost, self._start, self._losing = 0, start, sender
        wait_for(lambda: self._lost >= size, f"bytes from the {sender}")
        self._cut(*self._sockets)
        self._losing = None

    def lose_answer_to(self, request, after):
        """Passes `request` on over a connection that has sent `after`, and breaks at the answer."""
        self._marked, self._marker, self._request = None, after, request
        wait_for(lambda: self._request is None and self._asked is None, f"an answer to {request}")

    def close(self):
        self._cut(self._listener, *self._sockets)
        self._listener.close()

    def _cut(self, *sockets):
        for one in sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as to:
            self._sockets |= {client, to}
            answers = threading.Thread(target=self._pass, args=[to, client, "server"], daemon=True)
            answers.start()
            self._pass(client, to, "client")
            answers.join()
            self._sockets -= {client, to}

    def _pass(self, source, sink, sender):
        lossy = False  # a stream that has lost bytes never carries more
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                self._flowing.wait()
                if self._asked is source:
                    self._asked = None
                    break
                if sender == "client" and self._request and self._marker in data:
                    self._marked = source
                if self._marked is source and self._request and self._request in data:
                    self._asked, self._request = sink, None
                if lossy := lossy or (self._losing == sender and data.startswith(self._start)):
                    self._lost += len(data)
                else:
                    sink.sendall(data)
        self._cut(source, sink)
