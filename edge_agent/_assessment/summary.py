"""An assessment in words, and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from typing import Any

from edge_agent._types.events import Event, iso_time
from edge_agent._words import KINDS, count, duration, headline, some, when

from .figures import Assessment, Estimate, FalseAlarms, Help, KindFigures, Log, Match, Rehearsal

NAMED = 8
WORTHWHILE = 0.02  # a gain in the share found
NEEDS = {
    "dead": "a section with two customers or more",
    "island": "a section with two customers or more",
    "broken_neutral": "a listed section with low-voltage customers on several phases",
    "open_phase": "meters on three phases",
    "short_circuit": "a main with two meters or more",
}
HELPS = {"line list": "a line list", "power": "each meter's power", "resolution": "finer readings"}


def findings(assessment: Assessment) -> Iterator[tuple[str, str]]:
    """A label and a sentence each. An empty label goes on from the last."""
    rehearsal, log = assessment.rehearsal, assessment.log
    yield "History", history(assessment)
    yield "Rehearsal", method(rehearsal)
    for kind, figures in rehearsal.kinds.items():
        yield "Loops" if kind == "mesh" else KINDS[kind].replace("Islanded section", "Island"), _kind(figures)
        if kind == "mesh":
            yield from (("", text) for text in loop_details(assessment))
    yield from (("Left out" * (not number), text) for number, text in enumerate(left_out(rehearsal)))
    yield "False alarms", false_alarms(assessment.false_alarms, has_log=log is not None)
    if trade := trade_off(assessment.false_alarms):
        yield "", trade
    for number, each in enumerate(assessment.helps):
        yield "What helps" * (not number), help_text(each)
    if log:
        yield "Log", f"{log_text(log)} Times are in {assessment.zone}."
        yield from (("", f"{local(assessment, match.entry.start_s)}  {match_text(match)}") for match in log.matches)
    for number, alarm in enumerate(log.unexplained if log else assessment.alarms[:NAMED]):
        yield (
            ("Unexplained" if log else "Alarms") * (not number),
            f"{local(assessment, alarm.time_s)}  {headline(alarm)}",
        )
    if not log and len(assessment.alarms) > NAMED:
        yield "", f"and {len(assessment.alarms) - NAMED:,} more"
    yield from (("Note", note) for note in assessment.notes)


def local(assessment: Assessment, time_s: float) -> str:
    """As the log has it."""
    offset = datetime.fromtimestamp(time_s, assessment.zone).utcoffset()
    return when(time_s + (offset.total_seconds() if offset else 0))


def ranged(share: Estimate) -> str:
    return f"{share.value:.0%} ({100 * share.low:.0f}–{share.high:.0%})"


def delay(delay_s: float) -> str:
    return f"after {duration(delay_s)}" if delay_s > 0 else "at once"


def delays(took_s: Estimate) -> str:
    return delay(took_s.value) + f" ({duration(took_s.low)} to {duration(took_s.high)})" * (took_s.low < took_s.high)


def history(assessment: Assessment) -> str:
    meters, every = count(len(assessment.view.meters), "meter"), duration(assessment.interval_s)
    start, end, armed = (local(assessment, each) for each in (assessment.start_s, assessment.end_s, assessment.armed_s))
    return f"{meters} every {every}, {start} to {end} {assessment.zone}; watched from {armed}."


def method(rehearsal: Rehearsal) -> str:
    trials = count(sum(each.trials for each in rehearsal.kinds.values()), "outage")
    return (
        f"{trials} of {duration(rehearsal.lasting_s)}, laid over these readings by way of the {rehearsal.basis}. "
        "Ranges are of 90%."
    )


def _kind(figures: KindFigures) -> str:
    parts = [f"{ranged(figures.found)} found"]
    if figures.delay_s:
        parts.append(f"typically {delays(figures.delay_s)}")
    if figures.placed:
        parts.append(f"{ranged(figures.placed)} of those in the right place")
    warned = f" Another {figures.only_warned:.0%} give only a warning." * (figures.only_warned >= WORTHWHILE)
    return f"{', '.join(parts)}.{warned}"


def left_out(rehearsal: Rehearsal) -> Iterator[str]:
    for kind, need in NEEDS.items():
        if kind not in rehearsal.kinds:
            yield f"{KINDS[kind]}: not rehearsed, as that needs {need}."
    if unseen := rehearsal.unmetered_lines:
        yield f"{count(len(unseen), 'line')} with no meter behind, whose outage cannot show: {some(unseen, NAMED)}."


def loop_details(assessment: Assessment) -> Iterator[str]:
    rehearsal = assessment.rehearsal
    if (whole := rehearsal.all_phases_found) and (fused := rehearsal.one_phase_found):
        yield f"{whole.value:.0%} with all phases open, {fused.value:.0%} with one."
    if rehearsal.stretches:
        blind, lines = rehearsal.blind_lines, count(rehearsal.loop_lines, "line")
        named = f": {some(blind, NAMED)}" * bool(blind)
        yield f"{len(blind) or 'None'} of the {lines} in loops would more often be missed than found{named}."
    if rehearsal.hours:
        worst, *_, best = sorted(rehearsal.hours * 2, key=lambda each: each.found.value)
        if worst.found.high < best.found.low:
            yield (
                f"{best.found.value:.0%} of those that begin at {best.first}–{best.last + 1} h, "
                f"{worst.found.value:.0%} at {worst.first}–{worst.last + 1} h ({assessment.zone})."
            )


def false_alarms(figures: FalseAlarms, *, has_log: bool) -> str:
    seen = f"{count(figures.alarms, 'alarm') if figures.alarms else 'No alarm'}{' beyond the log' * has_log}"
    seen += f" in {figures.watched_days:.1f} days of watching, not counting outages, switching and gaps"
    if figures.alarms:
        seen += f": {figures.a_year.value:,.0f} a year if {'it is' if figures.alarms == 1 else 'all are'} false"
        seen += "" if has_log else ", but the history may hold real outages (--outages takes a log)"
    return (
        f"{seen}. That proves only a rate below {figures.a_year.high:,.0f} a year. The agent aims at "
        f"{figures.setting:g}, which would take {figures.days_to_prove / 365.25:.1f} quiet years to show."
    )


def trade_off(figures: FalseAlarms) -> str:
    points = [each for each in figures.curve if each.loops_found is not None]
    shown = [each for each in points if each.false_alarms_a_year in (0.1, figures.setting, 5.0, 50.0)]
    steps = ", ".join(f"{each.false_alarms_a_year:g} finds {each.loops_found:.0%}" for each in shown)
    return f"Of loop outages, --false-alarms-a-year {steps}." if shown else ""


def help_text(each: Help) -> str:
    what = HELPS.get(each.what) or f"{count(len(each.buses), 'more meter')}, on all phases"
    what += f", at {', '.join(each.buses)}," * bool(each.buses)
    worth = f"{100 * each.gain:.0f} points to the share of loop outages found" if each.gain >= WORTHWHILE else "little"
    how = "measured" if each.is_measured else "an estimate"
    sentence = f"{what}, as now, adds {worth}" if each.is_in_use else f"{what} would add {worth}"
    return f"{sentence[0].upper()}{sentence[1:]} ({how})."


def log_text(log: Log) -> str:
    words = {"late": "found after the repair", "missed": "missed", "unwatched": "outside the time watched"}
    others = "".join(f", {n:,} {text}" for verdict, text in words.items() if (n := log.count(verdict)))
    outages, unexplained = count(len(log.matches), "outage"), count(len(log.unexplained), "alarm")
    return f"{outages}: {log.count('found'):,} found{others}. {unexplained} that it does not explain."


def match_text(match: Match) -> str:
    logged = " ".join(filter(None, (match.entry.line, (match.entry.kind or "").replace("_", " "))))
    outcome = {"unwatched": "not watched", "late": "found after the repair"}.get(match.verdict, match.verdict)
    if match.said and match.delay_s is not None:
        early = f"{duration(-match.delay_s)} before the logged start"
        outcome += f" {early if match.delay_s < 0 else delay(match.delay_s)}" * (match.verdict == "found")
        checks = (("kind", match.is_right_kind), ("line", match.is_right_line))
        outcome += "".join(f", {'right' if ok else 'wrong'} {name}" for name, ok in checks if ok is not None)
        outcome += "" if match.is_right_kind and match.is_right_line else f" ({headline(match.said)})"
    return f"{logged}: {outcome}" if logged else outcome


def as_json(assessment: Assessment) -> dict[str, Any]:
    log = assessment.log
    fields = {
        "feeder": assessment.view.feeder,
        "meters": len(assessment.view.meters),
        "start": iso_time(assessment.start_s),
        "armed": iso_time(assessment.armed_s),
        "end": iso_time(assessment.end_s),
        "interval_s": assessment.interval_s,
        "rehearsal": asdict(assessment.rehearsal),
        "false_alarms": asdict(assessment.false_alarms),
        "helps": [asdict(each) for each in assessment.helps],
        "alarms": [_alarm(each) for each in assessment.alarms],
        "notes": assessment.notes,
    }
    return _rounded(fields | ({"log": _log(log)} if log else {}))


def _log(log: Log) -> dict[str, Any]:
    return {
        "outages": len(log.matches),
        **{verdict: log.count(verdict) for verdict in ("found", "late", "missed", "unwatched")},
        "unexplained_alarms": len(log.unexplained),
        "entries": [
            {
                "start": iso_time(match.entry.start_s),
                "end": None if match.entry.end_s is None else iso_time(match.entry.end_s),
                "line": match.entry.line,
                "kind": match.entry.kind,
                "verdict": match.verdict,
                "delay_s": match.delay_s,
                "is_right_kind": match.is_right_kind,
                "is_right_line": match.is_right_line,
                "said": _alarm(match.said) if match.said else None,
            }
            for match in log.matches
        ],
        "unexplained": [_alarm(each) for each in log.unexplained],
    }


def _alarm(event: Event) -> dict[str, Any]:
    fields = event.to_dict()
    return {name: fields.get(name) for name in ("id", "time", "onset", "kind", "confidence", "message")}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return round(value, 3) if isinstance(value, float) else value
