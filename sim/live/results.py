"""A verdict as text and as JUnit XML."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from edge_agent._cli.console import printable
from edge_agent._words import percent, when

from ..truth import Outage
from .verdict import SAME_SECTION, Check, Finding, Verdict, placed_by_kind, steps

_WORDS = {True: "pass", False: "FAIL", None: "skip"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def what_was_cut(outage: Outage) -> str:
    return (
        " and ".join(f"{b.line} between {b.buses[0]} and {b.buses[1]}" for b in outage.branches) or "the whole feeder"
    )


def _candidate(candidate: dict[str, Any]) -> str:
    others = len(candidate.get("lines", ())) - 1
    stretch = f" and {others} in a row" if others > 0 else ""
    return f"{candidate.get('line') or ' to '.join(candidate['between'])}{stretch} {percent(candidate['probability'])}"


def _fate(finding: Finding) -> str:
    if finding.delay_steps is None:
        return "missed" if finding.outage.visible else f"not reported; {_unseen(finding.outage)}"
    parts = [f"alert after {steps(finding.delay_steps)}"]
    if finding.kind_right is False:
        parts.append(f"wrongly called {finding.called}")
    if finding.overlap is not None:
        parts.append(
            f"{'right' if finding.overlap >= SAME_SECTION else 'wrong'} meters ({finding.overlap:.0%} overlap)"
        )
    by_meters = finding.overlap is not None and (
        finding.outage.cuts_off or (finding.located and not finding.candidates)
    )
    if finding.located is not None and not by_meters and not placed_by_kind(finding.outage):
        named = ", ".join(map(_candidate, finding.candidates[:3])) or "no candidate"
        doubt = " as far as the meters can tell" if finding.blurred else ""
        parts.append(f"{'right' if finding.located else 'wrong'} place{doubt} ({named})")
    if finding.restored is not None:
        parts.append("all-clear in time" if finding.restored else "no all-clear at the repair")
    return "; ".join(parts if finding.outage.visible else [*parts, _unseen(finding.outage)])


def _unseen(outage: Outage) -> str:
    return "too faint to count" if outage.heard else "no meter gasped, so it does not count"


def as_text(verdict: Verdict) -> str:
    stories = [
        (
            f.outage.start_s,
            f"{f.outage.cause or f.outage.kind}: {printable(what_was_cut(f.outage))}\n{'':18}{printable(_fate(f))}",
        )
        for f in verdict.findings
    ]
    stories += [
        (alarm.time_s, f"false alarm: {printable(alarm.fields.get('message', ''))}") for alarm in verdict.false_alarms
    ]
    parts = (
        "\n".join(f"{when(time_s)}  {story}" for time_s, story in sorted(stories)),
        "\n".join(f"{_WORDS[check.passed]}  {check.name:13} {check.text}" for check in verdict.checks),
        "PASSED" if verdict.passed else "FAILED",
    )
    return "\n\n".join(filter(None, parts))


def as_junit(scenario: str, elapsed_s: float, checks: Sequence[Check], output: str, *, broken: bool = False) -> str:
    """A test case for each check. With `broken`, those that did not pass are errors: the test could not be run."""
    failed = str(sum(check.passed is False for check in checks))
    root = Element("testsuites")
    suite = SubElement(
        root,
        "testsuite",
        name=f"hil.{scenario}",
        tests=str(len(checks)),
        failures="0" if broken else failed,
        errors=failed if broken else "0",
        skipped=str(sum(check.passed is None for check in checks)),
        time=f"{elapsed_s:.3f}",
    )
    for check in checks:
        case = SubElement(suite, "testcase", classname=f"hil.{scenario}", name=check.name)
        if not check.passed:
            SubElement(
                case, "skipped" if check.passed is None else "error" if broken else "failure", message=check.text
            )
        SubElement(case, "system-out").text = check.text
    SubElement(suite, "system-out").text = output
    indent(root)
    return _NOT_XML.sub("?", f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n')
