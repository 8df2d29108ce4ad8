"""Lists what each of Polygon's plans may see."""

from dataclasses import dataclass
from typing import Literal

from streamer.core.calendars import MINUTE_MS

PlanName = Literal["advanced", "developer", "starter", "basic"]


@dataclass(frozen=True)
class Plan:
    channels: tuple[str, ...]
    history_years: int
    delay_ms: int = 0
    end_of_day: bool = False  # a day's bars appear at midnight in New York
    requests_a_minute: int | None = None


PLANS: dict[PlanName, Plan] = {
    "advanced": Plan(("T", "AM"), history_years=100),
    "developer": Plan(("T", "AM"), history_years=10, delay_ms=15 * MINUTE_MS),
    "starter": Plan(("AM",), history_years=5, delay_ms=15 * MINUTE_MS),
    "basic": Plan((), history_years=2, end_of_day=True, requests_a_minute=5),
}
