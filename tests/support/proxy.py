"""A SOCKS5 and HTTP proxy on loopback, which leads every connection to one port."""

import socket

from tests.support.relay import Relay


class Proxy(Relay):
    """`served` has "socks" or "http" for each connection. With `login`, SOCKS demands it."""

    def __init__(self, target_port, login=None):
        super().__init__(target_port)
        self.served, self._login = [], login

    def finish_request(self, client, address):
        with client.makefile("rb", buffering=0) as heard:
            if client.recv(1, socket.MSG_PEEK) == b"\x05":
                if not self._greet_socks(client, heard):
                    return
                self.served.append("socks")
            else:
                # A plain request passes as it is, as servers accept a whole URL.
                if client.recv(7, socket.MSG_PEEK) == b"CONNECT":
                    while heard.readline().strip():
                        pass
                    client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                self.served.append("http")
        super().finish_request(client, address)

    def _greet_socks(self, client, heard):
        heard.read(heard.read(2)[1])
        client.sendall(b"\x05\x02" if self._login else b"\x05\x00")
        if self._login:
            user = heard.read(heard.read(2)[1])
            accepted = (user + b":" + heard.read(heard.read(1)[0])).decode() == self._login
            client.sendall(b"\x01\x00" if accepted else b"\x01\x01")
            if not accepted:
                return False
        is_name = heard.read(4)[3] == 3
        heard.read((heard.read(1)[0] if is_name else 4) + 2)
        client.sendall(b"\x05\x00\x00\x01" + bytes(6))
        return True
