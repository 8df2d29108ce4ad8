"""The guard that keeps every test off real exchanges. No test here opens a connection."""

import subprocess
import sys

import pytest

# Raises the event that a real connection would raise, without making one.
ATTEMPT = "import sys; sys.audit('socket.getaddrinfo', 'exchange.invalid', 443, 0, 0, 0)"


def test_a_child_process_is_refused_and_recorded(refused_addresses):
    child = subprocess.run([sys.executable, "-c", ATTEMPT], capture_output=True, check=False)
    assert b"tests may use loopback only" in child.stderr
    assert refused_addresses.read_text() == "exchange.invalid\n"
    refused_addresses.write_text("")


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "localhost"])
def test_loopback_is_allowed(host, refused_addresses):
    sys.audit("socket.getaddrinfo", host, 443, 0, 0, 0)
    assert refused_addresses.read_text() == ""
