"""The daemon's budgets on one feeder of 200 meters: memory over a year, readings a second, and time to an alert."""

import json
import time

import numpy as np
from gateway_rig import INTERVAL_S, START_S, Rig, chain_volts, messages, running, send, show

from edge_agent._types.events import iso_time

METERS = 200
MONTH = 2920  # frames of 15 minutes
ALERTS = 100
SPACING = 24  # frames from one outage to the next


def year(rig: Rig, volts: np.ndarray) -> None:
    resident_mb, spent = [], np.zeros(2)
    for first in range(0, 12 * MONTH, MONTH):
        spent += rig.work_off(messages(volts, first, first + MONTH))
        resident_mb.append(rig.memory_mb())
    show(
        "Resident memory after 1, 2, 6 and 12 months",
        ", ".join(f"{resident_mb[m]:.0f}" for m in (0, 1, 5, 11)) + " MB",
    )
    show("Resident memory at its peak", f"{rig.memory_mb('VmHWM'):.0f} MB")
    show("State on disk after a year", f"{rig.agent.status()['state_bytes'] / 1e6:.0f} MB")
    show("Batched readings a second, learning included", rates(12 * MONTH * METERS, spent))


def rates(readings: int, spent: np.ndarray | tuple[float, float]) -> str:
    return f"{readings / spent[0]:,.0f} ({readings / spent[1]:,.0f} by CPU time)"


def latency(rig: Rig, volts: np.ndarray, first: int, burst: bool) -> None:
    """Dead sections and voltage steps in turn. The frames that may raise the alert come as 200 single readings.

    In a burst the last of them queues behind the other 199. Otherwise it comes once the agent has read those.
    """
    sent_s = {}
    for number in range(ALERTS):
        start = first + number * SPACING
        volts[start : start + 4, -3 - number :] *= 0.97 if number % 2 else 0
        for step in range(start, start + 2):
            rig.agent.reached(step - 1)
            *others, last = messages(volts, step, step + 1, single=True)
            for message in others:
                rig.meters.publish(*message)
            rig.meters.flush()
            time.sleep(0 if burst else 0.1)
            sent_s[iso_time(START_S + step * INTERVAL_S)] = time.monotonic()
            rig.meters.publish(*last)
            time.sleep(0.05)  # leaves the CPU to the agent
        send(rig.meters, messages(volts, start + 2, start + SPACING))
    events = [(json.loads(message.payload), message.timestamp) for message in rig.listener.messages]
    delays_ms = [
        (heard_s - sent_s[event["time"]]) * 1e3
        for event, heard_s in events
        if event["event"] == "outage" and event["time"] in sent_s
    ]
    median, worst = np.percentile(delays_ms, [50, 99])
    show(
        f"Last reading{' of a burst' * burst} to alert heard, {len(delays_ms)} alerts",
        f"median {median:.0f} ms, p99 {worst:.0f} ms",
    )


def main() -> None:
    volts = chain_volts(12 * MONTH + 2 * ALERTS * SPACING, METERS)
    for version in ("3.1.1", "5"):
        with running(config=f'broker.mqtt_version = "{version}"') as rig:
            rig.work_off(messages(volts, 0, 1500))
            spent = rig.work_off(messages(volts, 1500, 1650, single=True))
            show(f"Single readings a second, MQTT {version}", rates(150 * METERS, spent))
    with running() as rig:
        year(rig, volts)
        latency(rig, volts, 12 * MONTH, burst=False)
        latency(rig, volts, 12 * MONTH + ALERTS * SPACING, burst=True)


if __name__ == "__main__":
    main()
