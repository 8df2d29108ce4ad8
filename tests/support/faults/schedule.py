"""A seed becomes a list of faults, each at a time on the exchange's clock."""

import random
from dataclasses import dataclass
from datetime import date

from streamer.core.calendars import DAY_MINUTES, calendar_for, midnight, minute_time
from tests.support.daemon import MARKET_OF

FIRST_DAY = date(2025, 2, 4)  # a Tuesday; the warm-up has both kinds of archive stamps
START = midnight(FIRST_DAY) + 16 * 60
HORIZON = midnight(FIRST_DAY) + 4 * DAY_MINUTES + 30

STREAM_FAULTS = ("drop", "stall", "refuse", "duplicate", "delay", "garble")
REST_FAULTS = ("rest_errors", "rate_limit")
REDIS_FAULTS = ("stop_redis", "wipe_redis")
KILLS = ("kill_in_warm_up", "kill_mid_day", "kill_at_close", "kill_before_publishing")
_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Fault:
    kind: str
    venue: str
    minute: int
    lasts: int  # minutes; after a kill, the downtime

    @property
    def market(self):
        return MARKET_OF[self.venue]

    def __str__(self):
        return f"{minute_time(self.minute):%a %H:%M} {self.kind} ({self.venue}, {self.lasts} min)"


@dataclass(frozen=True)
class Schedule:
    """The default is the undisturbed run."""

    seed: int | None = None
    faults: tuple[Fault, ...] = ()
    end: int = HORIZON
    plan: str = "advanced"
    late_seconds: int = 0
    clock_error_seconds: int = 0

    @property
    def kills_in_warm_up(self):
        return any(fault.kind == "kill_in_warm_up" for fault in self.faults)

    def __str__(self):
        return (
            f"plan {self.plan}, prints {self.late_seconds} s late, local clock off by "
            f"{self.clock_error_seconds} s" + "".join(f"\n  {fault}" for fault in self.faults)
        )


def schedule_for(seed):
    """Five to eight faults. Any four consecutive seeds kill the daemon in all four phases."""
    rng = random.Random(seed)
    kinds = rng.sample(STREAM_FAULTS + REST_FAULTS + REDIS_FAULTS, rng.randint(4, 6))
    kinds += [KILLS[seed % len(KILLS)]] + [rng.choice(KILLS[1:])] * (rng.random() < 0.2)
    rng.shuffle(kinds)
    kinds.sort(key=lambda kind: kind != "kill_in_warm_up")
    while True:
        faults = tuple(_place(kinds, rng))
        last = max(fault.minute + fault.lasts for fault in faults)
        end = calendar_for("crypto").at(last).end + HORIZON % DAY_MINUTES
        if end <= HORIZON:
            break
    return Schedule(
        seed,
        faults,
        end,
        plan=rng.choice(("advanced", "advanced", "developer", "starter")),
        late_seconds=rng.choice((0, 90, 840)),
        clock_error_seconds=rng.choice(
            (0, 0, 90, -3 * 3600, 400 * _DAY_SECONDS, -4000 * _DAY_SECONDS)
        ),
    )


def _place(kinds, rng):
    """Faults overlap, except that nothing new begins while the daemon is down."""
    minute = START
    for kind in kinds:
        venue, lasts = rng.choice(sorted(MARKET_OF)), rng.randint(20, 120)
        if kind != "kill_in_warm_up":
            minute = _next_moment(kind, MARKET_OF[venue], minute + rng.randint(10, 90), rng)
        if kind == "kill_mid_day" and rng.random() < 0.3:
            lasts = rng.randint(DAY_MINUTES, 2 * DAY_MINUTES)
        yield Fault(kind, venue, minute, lasts)
        if kind in KILLS:
            minute += lasts


def _next_moment(kind, market, minute, rng):
    if kind in ("kill_at_close", "kill_before_publishing"):
        return calendar_for(market).at(minute).end
    if market == "stocks":  # a fault of the stream needs trades to disturb
        session = calendar_for(market).at(minute + 10)
        return max(minute, session.start + rng.randint(25, 60))
    return minute
