"""Refuses every address but loopback, in the test process and in each Python that it starts.

An attempt is also written to the file $LAMV_TEST_REFUSED, since a daemon would only retry.
"""

import ipaddress
import os
import sys
from pathlib import Path


def is_loopback(host):
    if isinstance(host, bytes):
        host = host.decode()
    if host in (None, "", "localhost"):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


def refuse_foreign(host):
    if is_loopback(host):
        return
    if record := os.environ.get("LAMV_TEST_REFUSED"):
        with Path(record).open("a") as file:
            file.write(f"{host}\n")
    raise ConnectionRefusedError(f"tests may use loopback only, not {host}")


def guard_uvloop(uvloop):
    """uvloop resolves and connects in C, where no audit event is raised."""
    resolve, connect = uvloop.Loop.getaddrinfo, uvloop.Loop.create_connection

    async def getaddrinfo(self, host, *args, **kwargs):
        refuse_foreign(host)
        return await resolve(self, host, *args, **kwargs)

    async def create_connection(self, factory, host=None, *args, **kwargs):
        refuse_foreign(host)
        return await connect(self, factory, host, *args, **kwargs)

    async def sock_connect(self, sock, address, connect_socket=uvloop.Loop.sock_connect):
        if isinstance(address, tuple):
            refuse_foreign(address[0])
        return await connect_socket(self, sock, address)

    uvloop.Loop.getaddrinfo = getaddrinfo
    uvloop.Loop.create_connection = create_connection
    uvloop.Loop.sock_connect = sock_connect


def audit(event, args):
    if event == "socket.getaddrinfo":
        refuse_foreign(args[0])
    elif event == "socket.connect" and isinstance(args[1], tuple):
        refuse_foreign(args[1][0])


sys.addaudithook(audit)
try:
    import uvloop
except ImportError:
    pass
else:
    guard_uvloop(uvloop)
