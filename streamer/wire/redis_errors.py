"""Redis's failures in plain words, for the publisher and the subscriber alike."""

from redis import exceptions

from streamer.support.printable import printable
from streamer.support.secrets import redact

REDIS_ERRORS = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
PROTECTED_MODE = "running in protected mode"


def cause_of(error: Exception) -> str:
    return printable(redact(str(error))).rstrip(".") or type(error).__name__


def refusal_text(error: Exception, address: str, rights: str) -> str | None:
    """The cause and the remedy, if trying again cannot help. `rights` is the ACL that we need."""
    cause = cause_of(error)
    if isinstance(error, exceptions.AuthenticationError) or cause.startswith(("AUTH", "WRONGPASS")):
        return (
            f"Redis at {address} refused the password, or wants one. Write the URL as "
            "redis://USER:PASSWORD@HOST:PORT, leaving USER empty if there is none."
        )
    if isinstance(error, exceptions.NoPermissionError) or "ACL failure" in cause:
        rights += " +cluster|slots" * ("cluster" in cause.lower())
        return f"Redis at {address} denies this user a command ({cause}). Grant it: {rights}."
    if PROTECTED_MODE in cause:
        return (
            f"Redis at {address} is in protected mode: without a password it serves only its own "
            "machine. Set requirepass on it, and put that password in the URL. On a private "
            "network you may start it with --protected-mode no instead."
        )
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return (
            f"The certificate of Redis at {address} is not trusted. "
            "If its authority is your own, add ?ssl_ca_certs=FILE to the URL."
        )
    if "cluster support disabled" in cause:
        return f"Redis at {address} is not a Cluster: write its URL as redis://HOST:PORT."
    if isinstance(error, exceptions.InvalidResponse):
        return f"What answers at {address} is not Redis: check the port."
    return None
