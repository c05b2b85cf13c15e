"""What the jobs that take many quoted boards share."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from engine.errors import Notice, TooMuchWork
from service.limits import Limits
from service.schemas.joint_fit import QuotedBoard
from service.schemas.market import discount_notices

# What a fit spends on one name of one board, in seconds of one core, and more on large boards.
_SECONDS_A_NAME, _LARGE = 0.03, 1_000
_OF_EACH_CODE = 20


def stored(board: QuotedBoard) -> dict[str, Any]:
    """Return a board as the JSON that gives it back."""
    return board.model_dump(mode="json", exclude_unset=True)


def check_work(boards: Sequence[QuotedBoard], limits: Limits) -> None:
    """Refuse boards that are too many, or too large, for one fit."""
    sizes = [len(board.names) for board in boards]
    seconds = sum(_SECONDS_A_NAME * size * (1 + size / _LARGE) for size in sizes)
    if seconds > limits.max_part_seconds:
        detail = (
            f"one fit to these boards would take about {seconds:,.0f} s of one core, and the limit "
            f"is {limits.max_part_seconds:,} s (ELASTIC_CREDIT_MAX_PART_SECONDS); send fewer days, "
            "such as one a week"
        )
        raise TooMuchWork(detail, "boards")


def board_notices(boards: Sequence[QuotedBoard], found: Sequence[Iterable[Notice]]) -> list[Notice]:
    """Return the warnings of each board's price, with their places in the request."""
    return abridged(
        notice.within("boards", index)
        for index, (board, own) in enumerate(zip(boards, found, strict=True))
        for notice in (*discount_notices(board.discount), *own)
    )


def abridged(notices: Iterable[Notice]) -> list[Notice]:
    """Return the first few warnings of each code: a window would repeat them for every day."""
    kept: list[Notice] = []
    last: dict[str, int] = {}
    counts: Counter[str] = Counter()
    for notice in dict.fromkeys(notices):
        counts[notice.code] += 1
        if counts[notice.code] <= _OF_EACH_CODE:
            last[notice.code] = len(kept)
            kept.append(notice)
    for code, at in last.items():
        if (more := counts[code] - _OF_EACH_CODE) > 0:
            kept[at] = replace(kept[at], detail=f"{kept[at].detail} (and {more:,} more like this)")
    return kept
