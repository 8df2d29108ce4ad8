"""Reads and checks a portfolio's groups."""

from collections.abc import Callable, Mapping

from msgspec.structs import asdict, replace

from strategy.settings import Group, ModelSettings
from strategy.table import EQUAL_WEIGHT, MANAGED
from streamer.settings.validation import build
from streamer.support.errors import InputError

_EXAMPLE = '{ symbols = ["AAPL", "MSFT"], max = 0.3 }'


def checked_groups(given: object, prefix: str) -> dict[str, Group]:
    """Reads the groups, and checks each by itself. `check_groups_apply` checks them together."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{prefix}groups must be a table, such as {{ tech = {_EXAMPLE} }}.")
    groups = {}
    for name, entry in (given or {}).items():
        table, place = (
            asdict(entry) if isinstance(entry, Group) else entry,
            f"{prefix}groups.{name}",
        )
        if not isinstance(table, Mapping):
            raise InputError(f"{place} must be a table, such as {_EXAMPLE}, not {entry!r}.")
        groups[str(name)] = group = build(Group, table, f"{place}.")
        if not group.symbols:
            raise InputError(f"{place} has no symbols: list them, as in {_EXAMPLE}.")
        if group.min > group.max:
            raise InputError(f"{place} has a min of {group.min:g}, above its max of {group.max:g}.")
    return dict(sorted(groups.items()))


def spelled_groups(
    groups: Mapping[str, Group], spell: Callable[[str, str], str]
) -> dict[str, Group]:
    """Writes the groups' symbols as the portfolio spells them.

    `spell` takes a symbol and the name of the setting that lists it, and returns the spelling.
    """
    return {
        name: replace(
            group, symbols=tuple(sorted({spell(word, f"groups.{name}") for word in group.symbols}))
        )
        for name, group in groups.items()
    }


def check_groups_apply(settings: ModelSettings, symbols: tuple[str, ...], prefix: str) -> None:
    """Refuse groups that the published strategy would ignore, or that no weights can meet."""
    if not settings.groups:
        return
    if (name := settings.strategy) == EQUAL_WEIGHT or name in settings.plugins:
        raise InputError(
            f'{prefix}strategy is "{name}", which ignores groups. To keep it within them, set '
            f'strategy = "{MANAGED}" and follow = "{name}".'
        )
    if not (symbols and any(group.min for group in settings.groups.values())):
        return  # all cash meets every maximum
    # Imported late, as it loads the numerical libraries.
    from strategy.limits import conflicting_groups

    if names := conflicting_groups(settings, symbols):
        raise InputError(
            f"No weights can meet {prefix}groups {' and '.join(names)} within the caps of "
            "max_weight, which are 3/N by default, and a total of 1. Lower a min, or raise a max "
            "or a cap."
        )
