"""Starts child processes that cannot outlive this one."""

_LEASH = 'exec 3<&0; (read -r _ <&3; kill $$) >/dev/null 2>&1 & exec "$@"'


def leashed(*command: str) -> list[str]:
    """Wrap a command so that it gets SIGTERM when its stdin closes.

    Start it with a pipe as stdin. Our end of the pipe closes however we die, even on kill -9.
    """
    return ["/bin/sh", "-c", _LEASH, "sh", *command]
