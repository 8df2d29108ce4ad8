"""The daemon's read-only HTTP side: the live page, health checks and metrics."""

from streamer.daemon.web.server import serve_status

__all__ = ["serve_status"]
