"""Renders a page that needs no network: its style, its script and plotly are inside it."""

from collections.abc import Iterator
from datetime import date
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import msgspec
from markupsafe import Markup

from replay.analysis.paper_tables import CAP
from replay.analysis.ranking import SweepSummary
from replay.analysis.sharpe import LEVEL
from replay.analysis.summary import Summary
from replay.analysis.verdict import label
from replay.backtest.run import Backtest
from replay.report import formats
from replay.report.figures import Views, packed
from replay.report.published_charts import ROLLING_DAYS, published_charts
from replay.report.study_charts import day_axes, study_charts
from replay.report.sweep_chart import ranking_chart
from replay.report.wording import wording


def report_page(backtest: Backtest, summary: Summary) -> Iterator[bytes]:
    charts = published_charts(backtest, summary) | study_charts(backtest, summary)
    return _render(
        "report.html",
        charts,
        day_axes(backtest),
        s=summary,
        settings=msgspec.structs.asdict(summary.settings),
        cap=CAP,
        rolling_days=ROLLING_DAYS,
        **wording(summary),
    )


def sweep_page(summary: SweepSummary) -> Iterator[bytes]:
    return _render("sweep.html", {"ranking": {"": ranking_chart(summary)}}, {}, s=summary)


def _render(
    template: str, charts: dict[str, Views], axes: dict[str, list[date]], **values: Any
) -> Iterator[bytes]:
    """Render a page in parts, since one whole text would take several times its size in memory."""
    from plotly.offline import get_plotlyjs  # only a page needs it, and it is slow to import

    # No "<" may stand in a script element, whatever a symbol is called.
    data = msgspec.json.encode({"charts": charts, "axes": axes}, enc_hook=packed)
    data = data.replace(b"<", b"\\u003c")
    static = resources.files("replay.report") / "static"
    parts = (
        _environment()
        .get_template(template)
        .generate(
            level=LEVEL,
            charts=charts,
            chart_data=Markup(data, "utf-8"),
            plotly=Markup(get_plotlyjs()),
            style=Markup((static / "page.css").read_text("utf-8")),
            script=Markup((static / "page.js").read_text("utf-8")),
            **values,
        )
    )
    return map(str.encode, parts)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("replay.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["label"] = label
    for name in ("number", "percent", "signed_percent", "amount", "p_value", "interval"):
        environment.filters[name] = _typeset(getattr(formats, name))
    return environment


def _typeset(write: Any) -> Any:
    """Wrap a format so that it writes a real minus sign in place of a hyphen."""
    return lambda *arguments: write(*arguments).replace("-", "−")
