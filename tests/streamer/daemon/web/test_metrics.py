import re
from datetime import date

import yaml
from prometheus_client.parser import text_string_to_metric_families

from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.venues.status import FeedStatus
from streamer.wire.messages import Flag
from tests.support.data import ROOT
from tests.support.status import amend_weights, get, ready_status, served


def scrape(url):
    """Each sample's value, by its name and its labels' values."""
    families = text_string_to_metric_families(get(url, "/metrics").text)
    return {
        (it.name, *it.labels.values()): it.value for family in families for it in family.samples
    }


def test_metrics_follow_the_status():
    status = ready_status()
    with served(status) as url:
        assert scrape(url)["lamv_ready",] == 1
        vars(status.feeds[0]).update(ticks=1000, reconnects=2)
        portfolio = status.portfolios[0]
        vars(portfolio).update(repairs=3, late_amended=4, late_dropped=5, fit_seconds=0.25)
        portfolio.outbox_depth = 6
        portfolio.warnings.update(["held", "constant_correlation", "dust_minute"])
        codes = [("A", "price_break"), ("A", "unrepaired_gap"), ("B", "price_break")]
        amend_weights(portfolio, flagged=[Flag(it, date(2025, 3, 1), code) for it, code in codes])
        samples = scrape(url)
    expected = {
        ("lamv_ready",): 0,
        ("lamv_ticks_total", "binance"): 1000,
        ("lamv_reconnects_total", "binance"): 2,
        ("lamv_lag_seconds", "crypto"): 5,
        ("lamv_repairs_total", "crypto"): 3,
        ("lamv_late_amended_total", "crypto"): 4,
        ("lamv_late_dropped_total", "crypto"): 5,
        ("lamv_fit_seconds", "crypto"): 0.25,
        ("lamv_fallbacks_total", "crypto"): 2,
        ("lamv_warnings_total", "dust_minute", "crypto"): 1,
        ("lamv_outbox_depth", "crypto"): 6,
        ("lamv_weights_age_seconds", "crypto"): 3605,
        ("lamv_flagged_days", "crypto"): 2,
        ("lamv_forecast_volatility_ratio", "crypto"): 0.284,
        ("lamv_paper_return_ratio", "published", "crypto"): 0.0149,
        ("lamv_paper_return_today_ratio", "equal_weight", "crypto"): 0.01,
        ("lamv_state", "crypto", "live"): 1,
        ("lamv_state", "crypto", "failed"): 0,
    }
    assert {key: samples[key] for key in expected} == expected


def test_what_is_not_yet_known_is_absent_and_not_zero():
    feed = FeedStatus("binance")
    with served(DaemonStatus([feed], [PortfolioStatus("crypto", ("A", "B"), feed)])) as url:
        names = {name for name, *_ in scrape(url)}
    assert "lamv_outbox_depth" in names
    assert not names & {"lamv_weights_age_seconds", "lamv_lag_seconds", "lamv_fit_seconds"}
    assert not names & {"lamv_paper_return_ratio", "lamv_flagged_days"}


def test_the_alert_rules_and_the_manual_name_the_metrics_that_exist():
    with served(ready_status()) as url:
        names = set(re.findall(r"# TYPE (lamv_\w+)", get(url, "/metrics").text))
    rules = yaml.safe_load((ROOT / "deploy" / "alerts.yml").read_text())["groups"][0]["rules"]
    used = {name for rule in rules for name in re.findall(r"lamv_\w+", rule["expr"])}
    assert used
    assert used <= names
    assert set(re.findall(r"`(lamv_\w+)", (ROOT / "docs" / "monitoring.md").read_text())) == names
