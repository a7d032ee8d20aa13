"""`edge-agent status`: what the running agent is doing."""

import argparse
import json
from typing import Any

from edge_agent._words import behind, count, duration

from ..console import say
from .running import add_agent_options, ask_agent


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 if the agent can do its job, 1 if it has a problem, 2 if it does not answer."
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_agent_options(parser)


def run(args: argparse.Namespace) -> int:
    report = ask_agent(args, command="status")
    if args.json:
        print(json.dumps(report))
    else:
        _print(report)
    blind = any(feeder["state"] == "no_data" and "test" not in feeder for feeder in report["feeders"].values())
    return int(bool(report["problems"]) or blind)


def _print(report: dict[str, Any]) -> None:
    say(f"Agent {report['agent']} is {'' if report['connected'] else 'NOT '}connected to {report['broker']}.")
    for problem in report["problems"]:
        say(f"Problem: {problem}")
    for limit in report.get("broker_limits", ()):
        say(f"Limit: {limit}")
    say(f"Messages: {report['messages']:,} since the start{_counts('; rejected', report['rejected'])}.")
    say(f"Outbox: {report['outbox']:,} waiting. State on disk: {report['state_bytes'] / 1e6:.1f} MB.")
    print()
    for name, feeder in report["feeders"].items():
        facts = [feeder["state"].replace("_", " ") + (f" ({feeder['progress']:.0%})" if "progress" in feeder else "")]
        if "meters" in feeder:
            facts.append(count(feeder["meters"], "meter"))
            facts.append(f"every {feeder['interval_s']:g} s" if feeder["interval_s"] else "finding the interval")
        if "time" in feeder:
            facts.append(f"newest frame {feeder['time']}")
        facts += filter(None, [behind(feeder.get("behind_s", 0), feeder.get("interval_s"))])
        facts += [count(feeder["false_alarms"], "false alarm")] if "false_alarms" in feeder else []
        say(f"{name}{' [test]' * ('test' in feeder)}: {', '.join(facts)}")
        for alarm in feeder.get("alarms", ()):
            say(f"  {alarm.get('severity', 'open')} incident {alarm['id']}: {alarm['message']}")
            if "acknowledged_by" in alarm:
                comment = f": {alarm['comment']}" if "comment" in alarm else ""
                say(f"    taken by {alarm['acknowledged_by']} at {alarm['acknowledged_at'][:19]}Z{comment}")
        for each in feeder.get("switched", ()):
            say(f"  by plan: {each['line']} is {each['state']} since {each['since']}")
        for warning in feeder.get("warnings", ()):
            say(f"  warning: {warning}")
        if troubled := feeder.get("meters_in_trouble"):
            say(f"  meters in trouble: {', '.join(troubled)}")
        if late_s := feeder.get("late_meters"):
            longest, waiting = duration(max(late_s.values())), count(feeder["waiting"], "reading")
            say(f"  late: {count(len(late_s), 'meter')}, by up to {longest}; {waiting} waiting")
        for what in ("readings", "powers"):
            if counts := _counts(f"  {what}", feeder.get(what, {})):
                say(counts)
    if not report["feeders"]:
        say("No feeder has reported yet.")


def _counts(label: str, counts: dict[str, int]) -> str:
    words = ", ".join(f"{number:,} {reason.replace('_', ' ')}" for reason, number in counts.items() if number)
    return words and f"{label}: {words}"
