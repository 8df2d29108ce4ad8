"""A TCP relay on loopback whose connections can be cut, or go silent without closing."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    """With an SSL context in `tls`, clients speak TLS to it."""

    daemon_threads = True

    def __init__(self, target_port, tls=None):
        super().__init__(("127.0.0.1", 0), None)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.port, self.target_port = self.server_address[1], target_port
        self._clients, self._silenced = [], set()

    def finish_request(self, client, _):
        self._clients.append(client)
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self.target_port)) as target,
        ):
            while True:
                source = select.select([client, target], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                if client not in self._silenced:
                    (target if source is client else client).sendall(data)

    def silence(self):
        """The present connections stay open and carry nothing more. New ones work."""
        self._silenced.update(self._clients)

    def cut(self):
        for client in self._clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.cut()
        self.server_close()
