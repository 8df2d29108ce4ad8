"""Child processes that cannot outlive us."""

_LEASH = 'exec 3<&0; (read -r _ <&3; kill $$) >/dev/null 2>&1 & exec "$@"'


def leashed(*command: str) -> list[str]:
    """Give it a pipe as stdin. It gets SIGTERM when our end closes, as it also does on kill -9."""
    return ["/bin/sh", "-c", _LEASH, "sh", *command]
