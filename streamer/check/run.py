"""The checks, in the order in which they are made."""

from streamer.check import machine
from streamer.check.capture import Capture
from streamer.check.notifications import check_notifications
from streamer.check.plugins import check_plugins
from streamer.check.redis_server import check_redis
from streamer.check.report import Report
from streamer.check.venue import VenueChecks
from streamer.settings.tables import Settings


async def run_checks(
    settings: Settings, seconds: float, report: Report, capture: Capture, notify: bool = False
) -> None:
    """Try everything that a daemon with these settings needs. Streams get `seconds` each."""
    is_running = machine.daemon_holds(machine.state_folder(settings))
    await report.run("settings", machine.describe_settings(settings))
    await report.run("state", machine.check_state_folder(settings, is_running))
    page_is_free = await report.run("page", machine.check_page(settings, is_running))
    # This comes before the plug-ins, as it takes the URLs out of the environment.
    await check_notifications(report, notify)
    for name, portfolio in settings.portfolios.items():
        if portfolio.splits or portfolio.universe:
            await report.run("lists", machine.check_lists(settings, name), [name])
        if portfolio.plugins:
            await report.run("plugins", check_plugins(portfolio), [name])
    has_heartbeat = await check_redis(settings, is_running, report)
    # What holds the page's port is most likely a daemon with other settings.
    may_be_running = is_running or has_heartbeat or not page_is_free
    for venue in dict.fromkeys(portfolio.venue for portfolio in settings.portfolios.values()):
        await VenueChecks(settings, venue, report, capture).run(seconds, may_be_running)
