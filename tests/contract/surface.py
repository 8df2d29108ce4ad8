"""Everything public, as one line a fact. public_names.txt holds the lines that were promised.

`python -m tests.contract.surface` adds today's new lines to that file, and never removes one.
"""

import inspect
import json
import re
import tempfile
from datetime import date
from pathlib import Path

import msgspec
from msgspec import inspect as types
from prometheus_client import generate_latest
from typer.main import get_command

import lamv
from lamv.cli import app
from replay.exchange.synthetic import synthetic_days
from strategy.table import STRATEGIES
from streamer.daemon.web.metrics import metrics_registry
from streamer.daemon.web.routes import HostRule, application
from streamer.settings.portfolio import portfolio_settings
from streamer.settings.reading import settings_from
from streamer.settings.tables import Settings
from streamer.support import secrets
from streamer.venues.polygon.venue import API_KEY_VARIABLE
from streamer.venues.table import DEFAULT_VENUE, FAMILIES, VENUES
from streamer.wire.keys import Keys
from streamer.wire.messages import IntradayMessage, StatusMessage, WeightsMessage
from streamer.wire.status_report import StatusReport
from tests.support.bar_files import write_parquet
from tests.support.cli import call_lamv
from tests.support.settings import as_in_file
from tests.support.status import ready_status

PROMISED = Path(__file__).with_name("public_names.txt")


def python_names():
    for name in lamv.__all__:
        yield from _python_object(name, getattr(lamv, name))


def _python_object(name, value):
    yield f"python {name}"
    if inspect.isfunction(value):
        parameters = inspect.signature(value).parameters.values()
        named = [it for it in parameters if it.kind not in (it.VAR_KEYWORD, it.VAR_POSITIONAL)]
        yield f"python {name} requires {[it.name for it in named if it.default is it.empty]}"
        for position, it in enumerate(named):
            place = "keyword" if it.kind is it.KEYWORD_ONLY else f"position {position}"
            default = "" if it.default is it.empty else f" = {it.default!r}"
            yield f"python {name}({it.name}{default}) {place}"
    elif inspect.isclass(value):
        fields = [
            *getattr(value, "__dataclass_fields__", ()),
            *getattr(value, "__struct_fields__", ()),
        ]
        for member in {*fields, *vars(value)}:
            if not member.startswith("_"):
                yield from _python_object(f"{name}.{member}", getattr(value, member, None))


def commands():
    root = get_command(app)
    for name, command in {"": root, **root.commands}.items():
        prefix = f"command lamv {name}".rstrip()
        arguments = [it for it in command.params if it.param_type_name == "argument"]
        spelled = {it: f"argument {position + 1}" for position, it in enumerate(arguments)}
        required = [spelled.get(it) or it.opts[0] for it in command.params if it.required]
        yield f"{prefix} requires {required}"
        for it in command.params:
            for spelling in [spelled[it]] if it in spelled else it.opts:
                many = " repeated" * (it.multiple or it.nargs == -1)
                yield f"{prefix} {spelling}{many} = {it.default}"
        usage = call_lamv(*name.split(), "--help").stdout
        for flag, choices in re.findall(r"(--[\w-]+) [\[<]?(\w+(?:\|\w+)+)", usage):
            yield from (f"{prefix} {flag} may be {choice}" for choice in choices.split("|"))


def settings():
    kinds = {it.name: it.type for it in msgspec.structs.fields(Settings) if it.name != "venues"}
    kinds |= {name: it.settings for name, it in VENUES.items()}
    kinds |= {f"{name}.*": it.settings for name, it in FAMILIES.items()}
    for table, kind in kinds.items():
        yield from (f"setting {line}" for line in _typed_fields(types.type_info(kind), table))
    for name in (*VENUES, *(f"{family}:ID" for family in FAMILIES)):
        yield f"setting portfolios.*.venue may be {name!r}"
    yield from (f"setting portfolios.*.strategy may be {name!r}" for name in STRATEGIES)
    defaults = as_in_file(settings_from({}))
    defaults |= {f"{name}.*": msgspec.to_builtins(it.settings()) for name, it in FAMILIES.items()}
    for market, venue in DEFAULT_VENUE.items():
        defaults[f"portfolios({market})"] = msgspec.to_builtins(
            portfolio_settings({"venue": venue})
        )
    for table, values in defaults.items():
        for key, value in values.items() if isinstance(values, dict) else [("", values)]:
            yield f"default {table}{'.' * bool(key)}{key} = {json.dumps(value)}"
    yield f"variable {API_KEY_VARIABLE}"
    yield from (f"variable {name}" for it in VENUES.values() for name in it.key_variables)
    yield f"variable {secrets.REDIS_URL_VARIABLE}"


def http():
    status = ready_status()
    status.portfolios[0].fit_seconds = 1.0
    status.portfolios[0].warnings["held"] = 1
    for route in application(status, HostRule("localhost")).router.routes():
        if route.method == "GET" and not route.resource.canonical.startswith("/page/"):
            yield f"route {route.resource.canonical}"
    yield from (f"status.json {line}" for line in _typed_fields(types.type_info(StatusReport)))
    exposed = generate_latest(metrics_registry(status)).decode()
    for name, kind in re.findall(r"# TYPE (lamv_\w+) (\w+)", exposed):
        labels = re.search(rf"(?m)^{name}(\{{.*\}})? ", exposed)[1] or ""
        yield f"metric {name} {kind} {re.findall(r'([a-z]+)=', labels)}"


def redis():
    for name, value in vars(Keys).items():
        if isinstance(value, property):
            yield f"key {getattr(Keys('NAME'), name)}"
    messages = {"weights": WeightsMessage, "intraday": IntradayMessage, "status": StatusMessage}
    for name, kind in messages.items():
        yield from (f"message {name} {line}" for line in _typed_fields(types.type_info(kind)))


def outputs():
    days = synthetic_days("crypto", ("A", "B"), date(2024, 1, 1), 121, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        bars, out = write_parquet(Path(folder, "bars"), days), Path(folder, "out")
        lamv.replay(bars, out=out, window=60, jobs=1, to_day="2024-03-31")
        tries = ("--set", "window=60", "--set", "cost_bps=1,2", "--jobs", 1)
        done = call_lamv("sweep", bars, *tries, "--out", out)
        assert done.returncode == 0, done.stderr
        for path in out.iterdir():
            yield f"output {path.name}"
            if path.suffix == ".csv":
                columns = path.read_text().partition("\n")[0].split(",")
                yield from (
                    f"output {path.name} column {n} {it}" for n, it in enumerate(columns, 1)
                )
            elif path.suffix == ".json":
                figures = json.loads(path.read_text())
                yield from (f"output {path.name} {key}" for key in _keys(figures, levels=3))


def _keys(value, levels):
    for key, inner in value.items() if isinstance(value, dict) and levels else ():
        name = "STRATEGY" if key in STRATEGIES else key
        yield name
        yield from (f"{name}.{rest}" for rest in _keys(inner, levels - 1))


def _typed_fields(kind, path=""):
    """Each path into a type, with each type or value that it may have."""
    match kind:
        case types.StructType(fields=fields):
            for field in fields:
                yield from _typed_fields(field.type, f"{path}.{field.encode_name}".lstrip("."))
        case types.UnionType(types=options):
            for option in options:
                yield from _typed_fields(option, path)
        case types.ListType(item_type=item) | types.VarTupleType(item_type=item):
            yield from _typed_fields(item, f"{path}[]")
        case types.DictType(value_type=item):
            yield from _typed_fields(item, f"{path}.*")
        case types.LiteralType(values=choices):
            yield from (f"{path} may be {choice!r}" for choice in choices)
        case _:
            yield f"{path} may be {type(kind).__name__.removesuffix('Type').lower()}"


def current_lines():
    parts = (python_names, commands, settings, http, redis, outputs)
    return {line for part in parts for line in part()}


def promised_lines():
    return set(PROMISED.read_text().splitlines())


if __name__ == "__main__":
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(promised_lines() | current_lines())))
