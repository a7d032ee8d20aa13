"""Reduces events to what no processor's rounding should change: when, what and where. Fails if there is no outage."""

import json
import sys

events = [event for event in map(json.loads, sys.stdin) if event["event"] in ("outage", "restored")]
for event in events:
    place = [(each["between"], each.get("line")) for each in event["candidates"][:1]]
    print(event["event"], event["id"], event["time"], event["kind"], place, event.get("meters"))
sys.exit(not events)
