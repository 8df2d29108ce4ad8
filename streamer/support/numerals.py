"""How people write numbers. Both Python and pyarrow compile these patterns."""

from typing import Literal

DecimalMark = Literal[".", ","]

MISSING_WORDS = ("", "-", "--", "nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none")
CURRENCY_SIGN = r"^[$€£¥] ?| ?[$€£¥]$"
GROUP_MARK = r"[ '’](\d{3})"  # the thousands marks that cannot be taken for a decimal mark


def _spelling(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})"
    return rf"^[-+]?({whole}([{point}]\d*)?|[{point}]\d+)([eE][-+]?\d+)?$"


# What a number looks like with each decimal mark. `1,234` matches both.
SPELLINGS: dict[DecimalMark, str] = {".": _spelling(".", ","), ",": _spelling(",", ".")}
