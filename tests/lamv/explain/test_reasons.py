import json

import msgspec
import pytest

from lamv.explain.reasons import explain_day
from lamv.explain.sources import DaySettings, PublishedDay
from lamv.explain.text import explanation_text
from strategy.warning import held
from streamer.wire.messages import Flag, MessageWarning
from tests.support.cli import call_lamv
from tests.support.published import frozen_messages, weights_of

RISK = [[4e-4, 1e-4, 0], [1e-4, 1e-4, 0], [0, 0, 1e-4]]


def by_symbol(values):
    return dict(zip("ABCD", values, strict=False))


def explained(strategy, weights, settings=None, before=None, **changes):
    """A, B and C take part."""
    fields = {"symbols": list("ABC"), "covariance": RISK, "expected_return": [2e-3, 1e-3, -1e-3]}
    fields |= {"weights": by_symbol(weights), "cash": round(1 - sum(weights), 12), "warnings": []}
    message = weights_of(7, strategy=strategy, **fields | changes)
    previous = before and weights_of(6, weights=before)
    return explain_day(
        PublishedDay("here", "crypto", DaySettings(**settings or {}), message, previous)
    )


def limits(*arguments, **changes):
    return [row.limit for row in explained(*arguments, **changes).symbols]


def test_the_figures_by_hand():
    flag = Flag("B", weights_of(1).day, "price_break")
    warnings = [MessageWarning("dust_minute", "B", "Dust."), MessageWarning("other", None, "All.")]
    before = {"A": 0.1, "B": 0.5, "GONE\x1b": 0.2}
    explanation = explained(
        "enhanced_lamv",
        (0.5, 0.25, 0),
        {"max_weight": 0.5},
        before,
        warnings=warnings,
        flagged=[flag],
    )
    a, b, c, gone = explanation.symbols
    assert (a.mean, a.volatility, a.cap) == pytest.approx((2e-3, 0.02 * 365**0.5, 0.5))
    assert [a.risk_share, b.risk_share, c.risk_share] == pytest.approx([6 / 7, 1 / 7, 0])
    assert [row.change for row in explanation.symbols] == pytest.approx([0.4, -0.25, 0, -0.2])
    assert [row.limit for row in explanation.symbols] == ["cap", None, "long_only", "removed"]
    assert (b.warnings, b.flagged, explanation.warnings, gone.mean) == (
        warnings[:1],
        [flag],
        warnings[1:],
        None,
    )
    text = explanation_text(explanation)
    assert "A 50.0% +40.0% +0.200% 38.2% 85.7% 50.0% cap" in " ".join(text.split())
    assert all(words in text for words in ("nobody earns", "Dust.", "All.", "2025-03-01"))
    assert "\x1b" not in text


def test_the_default_cap_counts_frozen_assets_and_those_left_out_say_so():
    assert limits("min_variance", (0.75, 0.25, 0, 0), frozen=["D"]) == [
        *("cap", "budget", "long_only", "left_out")
    ]
    assert "universe" in explained("equal_weight", (1 / 3,) * 3 + (0,)).symbols[3].reason


@pytest.mark.parametrize(
    ("strategy", "what", "limit"),
    [("mine", "the plug-in mine", "held"), ("mine", "the plug-in mine2", None)]
    + [("enhanced_lamv", what, "held") for what in ("enhanced_lamv", "every strategy")],
)
def test_held_weights_claim_no_other_reason(strategy, what, limit):
    warning = MessageWarning("held", None, held(what, "it failed").text)
    assert limits(strategy, (0.2, 0.2, 0.2), warnings=[warning]) == [limit] * 3


def test_what_binds_the_managed_portfolio():
    aim = by_symbol((0.5, 0.3, 0.1, 0.1))
    assert limits("managed", (0.4, 0.35, 0.1, 0.05), aim=aim, frozen=["D"]) == [
        *("cost", "cost", None, "frozen")
    ]
    free = [weight * 0.5 / 0.9 for weight in (0.5, 0.3, 0.1)]
    assert limits("managed", (*free, 0.5), aim=aim, frozen=["D"])[:3] == ["budget"] * 3
    # The aim's variance is 1.4e-4, so this target halves it.
    calm = {"target_volatility": (1.4e-4 * 365) ** 0.5 / 2}
    at_target = {"aim": aim, "volatility": calm["target_volatility"]}
    assert limits("managed", (0.25, 0.15, 0.05), calm, **at_target) == ["target_volatility"] * 3
    assert limits("managed", (0.24, 0.17, 0.05), calm, **at_target)[:2] == [
        *("target_volatility", "cost")
    ]


def test_the_command_reads_a_released_replay_and_refuses_wrong_input_plainly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "No daemon has written" in call_lamv("explain", "last").stderr
    (out := tmp_path / "lamv-replay").mkdir()
    assert "has no weights.jsonl" in call_lamv("explain", "last").stderr
    days = [json.loads(frozen_messages("weights")[0]), msgspec.to_builtins(weights_of(8))]
    (out / "weights.jsonl").write_text("".join(f"{json.dumps(day)}\n" for day in days))
    (out / "summary.json").write_text('{"market": "crypto", "settings": {"max_weight": null}}')
    first = json.loads(call_lamv("explain", days[0]["day"], "--json").stdout)
    assert {row["symbol"]: row["weight"] for row in first["symbols"]} == days[0]["weights"]
    assert first["previous_day"] is None
    assert f"since {days[0]['day']}" in " ".join(call_lamv("explain", "last", out).stdout.split())

    (tmp_path / "cut").mkdir()
    for name in ("weights.jsonl", "summary.json"):
        (tmp_path / "cut" / name).write_text((out / name).read_text()[:60])
    for arguments, words in [
        (("soon",), "DAY must be a day"),
        (("1999-01-01",), "to 2025-03-08"),
        (("last", "nowhere"), "does not exist"),
        (("last", "cut"), "Cannot read"),
    ]:
        done = call_lamv("explain", *arguments)
        assert (done.returncode, done.stdout, words in done.stderr) == (2, "", True)
