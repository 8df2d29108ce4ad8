"""A seed becomes one or two venues and a list of faults, each at a time on the exchange's clock."""

import itertools
import random
from dataclasses import dataclass

from streamer.core.calendars import DAY_MINUTES, calendar_for, midnight, minute_time
from tests.support.faults.markets import FIRST_DAY, START, VENUES

_SETTLED = max(served.settling_minutes for served in VENUES.values())
FIRST_NIGHT = midnight(FIRST_DAY) + DAY_MINUTES + _SETTLED
HORIZON = FIRST_NIGHT + 3 * DAY_MINUTES

STREAM_FAULTS = ("drop", "stall", "refuse", "duplicate", "delay", "garble", "cancel")
POLL_FAULTS = ("lag", "empty_pages")
REST_FAULTS = ("rest_errors", "rate_limit", "retry_after_0")
REDIS_FAULTS = ("stop_redis", "wipe_redis", "fail_over")
KILLS = ("kill_in_warm_up", "kill_mid_day", "kill_at_close", "kill_before_publishing")
# After these, the weights rightly differ from the undisturbed run's.
DEPARTURES = ("rest_outage", "change_settings", "late_dividend")
# After these, a message rightly flags a hole.
HOLES = ("rest_outage", "empty_day")
# These are there from the start.
CONDITIONS = ("cut_archive", "mistyped_neighbour", "crashing_neighbour", "halt", "empty_day")
_ODDS = {
    **{"rest_outage": 0.3, "change_settings": 0.2, "lose_journal": 0.2, "kill_mid_day": 0.1},
    **{"cut_archive": 0.3, "mistyped_neighbour": 0.1, "crashing_neighbour": 0.1, "halt": 0.15},
    **{"empty_day": 0.25, "late_dividend": 0.25},
}
KINDS = (
    *(*STREAM_FAULTS, *POLL_FAULTS, *REST_FAULTS, *REDIS_FAULTS, *KILLS, *DEPARTURES, *CONDITIONS),
    *("lose_journal", "delist"),
)
_AT_START = (*CONDITIONS, "kill_in_warm_up")
_AT_CLOSE = ("kill_at_close", "kill_before_publishing", "delist")
_EXCLUSIVE = (*KILLS, *DEPARTURES, "lose_journal", "delist")
_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Fault:
    kind: str
    venue: str
    minute: int
    lasts: int  # minutes; after a kill, the downtime

    @property
    def market(self):
        return VENUES[self.venue].market

    def __str__(self):
        return f"{minute_time(self.minute):%a %H:%M} {self.kind} ({self.venue}, {self.lasts} min)"


@dataclass(frozen=True)
class Schedule:
    """Each venue has one portfolio, which is named after its market."""

    venues: tuple[str, ...]
    faults: tuple[Fault, ...] = ()
    end: int = HORIZON
    seed: int = 0
    plan: str = "advanced"
    late_seconds: int = 0
    clock_error_seconds: int = 0

    def has(self, *kinds, venue=None):
        return any(it.kind in kinds and venue in (None, it.venue) for it in self.faults)

    def __str__(self):
        return (
            f"{' and '.join(self.venues)}, plan {self.plan}, prints {self.late_seconds} s late, "
            f"local clock off by {self.clock_error_seconds} s"
            + "".join(f"\n  {fault}" for fault in self.faults)
        )


def applies(kind, venue):
    if kind in ("cancel", "empty_day", "late_dividend"):
        return VENUES[venue].market == "stocks"
    if kind in (*STREAM_FAULTS, *POLL_FAULTS):
        return (kind in STREAM_FAULTS) == bool(VENUES[venue].stream)
    if kind == "delist":  # a stock's history outlives it, so there a halt is all that happens
        return VENUES[venue].market == "crypto"
    return kind != "cut_archive" or venue == "binance"


def schedule_for(seed):
    """Five faults or more. Any four consecutive seeds kill the daemon in all four phases."""
    rng = random.Random(seed)
    crypto, stocks = rng.choice(("binance", "ccxt:okx")), rng.choice(("polygon", "alpaca"))
    # A venue on its own gets as many faults as two would share, in half the time.
    [venues] = rng.choices([(crypto, stocks), (crypto,), (stocks,)], (25, 35, 40))
    chosen = _choose(venues, KILLS[seed % len(KILLS)], rng)
    # Each day that is lived costs time, so most schedules keep to few, where their faults fit.
    days = rng.choice((1,) * 8 + (2, 4))
    for attempt in itertools.count():
        rng.shuffle(chosen)
        chosen.sort(key=lambda it: (it[0] not in CONDITIONS, it[0] not in _AT_START))
        faults = tuple(_place(chosen, rng))
        end = _end_of(faults)
        if end <= min(FIRST_NIGHT + 180 + (days - 1 + attempt // 100) * DAY_MINUTES, HORIZON):
            break
    return Schedule(
        venues,
        faults,
        end,
        seed,
        plan=rng.choice(("advanced", "advanced", "developer", "starter")),
        late_seconds=rng.choice((0, 90, 840)),
        clock_error_seconds=rng.choice(
            (0, 0, 90, -3 * 3600, 400 * _DAY_SECONDS, -4000 * _DAY_SECONDS)
        ),
    )


def _choose(venues, kill, rng):
    """Pairs of a kind and a venue."""

    def hosts(kind):
        among = venues[:1] if kind in REDIS_FAULTS else venues
        return [venue for venue in among if applies(kind, venue)]

    passing = [*filter(hosts, STREAM_FAULTS + POLL_FAULTS + REST_FAULTS + REDIS_FAULTS)]
    kinds = [*rng.sample(passing, rng.randint(4, 6)), kill]
    kinds += [kind for kind, odds in _ODDS.items() if rng.random() < odds and hosts(kind)]
    chosen = [(kind, rng.choice(hosts(kind))) for kind in kinds]
    halted = [venue for kind, venue in chosen if kind == "halt"]
    return chosen + [("delist", venue) for venue in halted if applies("delist", venue)]


def _place(chosen, rng):
    """Faults overlap, except that nothing new begins while the daemon is down or cut off."""
    minute = START
    for kind, venue in chosen:
        lasts = rng.randint(20, 120)
        if kind not in _AT_START:
            minute = _next_moment(kind, VENUES[venue].market, minute + rng.randint(10, 60), rng)
        if kind == "rest_outage":
            lasts += calendar_for(VENUES[venue].market).at(minute).end + _SETTLED - minute
        if kind in ("kill_mid_day", "lose_journal", *DEPARTURES) and rng.random() < 0.3:
            lasts += rng.randint(DAY_MINUTES, 2 * DAY_MINUTES)
        yield Fault(kind, venue, minute, lasts)
        if kind in _EXCLUSIVE:
            minute += lasts


def _next_moment(kind, market, minute, rng):
    calendar = calendar_for(market)
    if kind in _AT_CLOSE:
        return calendar.at(minute).end
    if kind == "rest_outage":
        return max(minute, calendar.at(minute + 30).end - rng.randint(30, 200))
    if market == "stocks" and kind in STREAM_FAULTS + REST_FAULTS:  # they need trades to disturb
        return max(minute, calendar.at(minute + 10).start + rng.randint(25, 60))
    return minute


def _end_of(faults):
    """Once every fault is over, and a close has had the chance to show what it did."""
    end = FIRST_NIGHT
    for fault in faults:
        over = fault.minute + fault.lasts
        shown = over if fault.kind in (*DEPARTURES, "lose_journal", "delist") else fault.minute - 1
        end = max(end, over, calendar_for(fault.market).at(shown).end + _SETTLED)
    closes = (calendar_for(market).last_closed(end).end for market in ("crypto", "stocks"))
    return max(end, max(closes) + _SETTLED)
