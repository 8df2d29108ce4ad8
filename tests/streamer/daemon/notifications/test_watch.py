from streamer.daemon.notifications.watch import Watch
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.venues.status import FeedStatus
from tests.support.published import weights_of


def watched(state="live"):
    status = PortfolioStatus("crypto", ("A",), FeedStatus("venue"), state)
    return status, Watch(DaemonStatus([], [status]), status)


def test_a_problem_lasts_through_new_texts_and_short_breaks():
    status, watch = watched()
    for now in range(301):
        assert watch.lasting_problems() == {}
        status.feed.problems["stuck"] = f"Stuck for {now} s."
        if 100 <= now < 103:
            status.feed.problems.clear()
        watch.look(now)
    assert watch.lasting_problems() == {"feed/stuck": "Stuck for 300 s."}
    status.feed.problems.clear()
    for now, is_over in ((304, False), (305, True)):
        watch.look(now)
        assert watch.is_over("feed/stuck") == is_over
    status.feed.problems["stuck"] = "Stuck again."
    watch.look(306)
    assert watch.lasting_problems() == {}


def test_a_restart_alone_does_not_end_a_problem():
    status, watch = watched("warming_up")
    for now, state in ((0, "warming_up"), (900, "warming_up"), (901, "live"), (930, "live")):
        status.state = state
        watch.look(now)
        assert not watch.is_over("portfolio/holes")
    watch.look(931)
    assert watch.is_over("portfolio/holes")


def test_weights_wait_for_a_catch_up_and_for_redis_but_not_for_ever():
    status, watch = watched("warming_up")
    status.weights.extend(days := [weights_of(1), weights_of(2)])
    watch.look(0)
    assert watch.days_after(None) == []
    status.state, status.outbox_depth = "live", 1
    assert watch.days_after(None) == []
    status.problems["redis"] = "Redis is down."
    assert watch.days_after(days[0].day) == days[1:]
    status.feed.clock_ms = days[1].valid_until.timestamp() * 1000
    assert watch.days_after(None) == []
    watch.look(60)
    assert watch.days_after(None) == days
