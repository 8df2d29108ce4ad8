"""What a venue's feed knows about itself."""

from dataclasses import dataclass, field

from streamer.support.problems import Problems


@dataclass
class FeedStatus:
    """One venue's connection. Counts run from the start of the process."""

    venue: str
    connected: bool = False
    expects_stream: bool = True  # False on a plan with none, where REST alone is the normal state
    stuck: bool = False  # a request that a warm-up waits for has been failing for some time
    last_frame_at: float | None = None  # time.monotonic()
    clock_ms: int | None = None  # the venue's time; it runs on while nothing is heard from there
    ticks: int = 0
    reconnects: int = 0
    duplicates: int = 0
    malformed_frames: int = 0
    rest_errors: int = 0
    problems: Problems = field(default_factory=Problems)
