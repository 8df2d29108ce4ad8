"""Keeps a port for a server that stops and starts again."""

import socket
import sys
from contextlib import contextmanager


@contextmanager
def reserved(port):
    """Linux then gives it to no one by chance, but still lets a server listen on it."""
    with socket.socket() as holder:
        if sys.platform == "linux":
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", port))
        yield
