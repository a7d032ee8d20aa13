"""Where a pilot pays most. Nobody calls about an open loop, so those are what the agent adds."""

from collections.abc import Iterable, Iterator, Sequence

from .figures import Assessment
from .summary import ranged

HEADER = ("", "Feeder", "Loop lines", "Found", "Lines covered", "Alarms", "Days watched")


def covered_lines(assessment: Assessment) -> float:
    """In proportion to the loop outages found a year, if lines fail alike. 0 without a line list."""
    return assessment.rehearsal.loop_lines * (assessment.rehearsal.loops_found or 0)


def ranked(assessments: Iterable[Assessment]) -> list[Assessment]:
    return sorted(assessments, key=lambda each: (-covered_lines(each), -(each.rehearsal.loops_found or 0)))


def table(assessments: Sequence[Assessment]) -> Iterator[str]:
    rows = [HEADER, *(_row(rank, each) for rank, each in enumerate(assessments, 1))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _row(rank: int, assessment: Assessment) -> tuple[str, ...]:
    rehearsal, alarms = assessment.rehearsal, assessment.false_alarms
    is_listed, loops = rehearsal.basis != "learned network", rehearsal.kinds.get("mesh")
    return (
        str(rank),
        assessment.view.feeder,
        f"{rehearsal.loop_lines:,}" if is_listed else "no list",
        ranged(loops.found) if loops else "-",
        f"{covered_lines(assessment):,.0f}" if is_listed else "-",
        f"{alarms.alarms:,}",
        f"{alarms.watched_days:.0f}",
    )
