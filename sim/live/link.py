"""From frames to the messages that meters would send, and what a bad link does to them."""

import heapq
import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from edge_agent._errors import InputError
from edge_agent._types.events import iso_time
from edge_agent._types.frame import Frame
from edge_agent._types.grid import bus_and_phase

from ..scenario import DAY_S, Scenario
from ..tables import Checked, between, from_table

_stamp = lru_cache(maxsize=1)(iso_time)


@dataclass(frozen=True, kw_only=True)
class Link(Checked):
    """A scenario's [link] table."""

    batched: bool = False  # one message a frame, as from a head-end, instead of one a reading
    loss: float = between(0, 1, 0.0)  # the share of readings that never arrive
    repeat: float = between(0, 1, 0.0)  # the share of messages that arrive twice
    delay_s: float = between(0, DAY_S, 0.0)  # each message is late by up to this
    skew_s: float = between(0, DAY_S, 0.0)  # each sender's clock is off by up to this, either way, for good
    upload_s: float = between(0, 7 * DAY_S, 0.0)  # each meter sends what it has logged this often, at its own time

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.batched and self.upload_s:
            raise InputError("upload_s has each meter send its own log, so it does not go with batched")


def link_of(scenario: Scenario) -> Link:
    return from_table(Link, scenario.link, f"{scenario.name}: in link: ")


@dataclass(frozen=True, slots=True)
class Message:
    arrives_s: float
    frame_s: float  # the true time of its readings
    topic: str
    payload: str


def messages(
    feeder: str,
    frames: Iterable[Frame],
    link: Link,
    seed: int,
    *,
    test: bool,
    polls_s: Mapping[str, float] | None = None,
) -> Iterator[Message]:
    """In the order of their arrival. `polls_s` is how long after its frame each meter is read."""
    rng, serial = np.random.default_rng(seed), count()
    skews_s: dict[str, float] = {}
    uploads_s: dict[str, float] = {}  # a moment at which each meter uploads
    under_way: list[tuple[float, int, Message]] = []
    for frame in frames:
        while under_way and under_way[0][0] <= frame.time_s:
            yield heapq.heappop(under_way)[2]
        kept = np.where(rng.random(len(frame.meters)) < link.loss, np.nan, frame.volts).tolist()
        readings = {meter: round(v, 6) for meter, v in zip(frame.meters, kept, strict=True) if not math.isnan(v)}
        for meter, topic, body in _bodies(feeder, readings, _powers(frame, readings), link.batched):
            if topic not in skews_s:
                skews_s[topic] = round(rng.uniform(-link.skew_s, link.skew_s), 3)
            read_s = sent_s = frame.time_s + (polls_s or {}).get(meter, 0.0)
            if link.upload_s and readings[meter]:  # a last gasp goes at once
                turn_s = uploads_s.setdefault(bus_and_phase(meter)[0], rng.uniform(0, link.upload_s))
                sent_s = turn_s + link.upload_s * math.ceil((read_s - turn_s) / link.upload_s)
            fields = {"time": _stamp(read_s + skews_s[topic]), **body, **({"test": True} if test else {})}
            payload = json.dumps(fields, separators=(",", ":"))
            for _ in range(1 + (rng.random() < link.repeat)):
                arrives_s = sent_s + rng.random() * link.delay_s
                heapq.heappush(under_way, (arrives_s, next(serial), Message(arrives_s, frame.time_s, topic, payload)))
    yield from (message for _, _, message in sorted(under_way))


def _powers(frame: Frame, readings: Collection[str]) -> dict[str, dict[str, float]]:
    """By unit, those that go with the readings."""
    return {
        unit: {
            m: round(v, 6)
            for m, v in zip(frame.meters, values.tolist(), strict=True)
            if m in readings and not math.isnan(v)
        }
        for unit, values in (("kw", frame.powers_kw), ("kvar", frame.powers_kvar))
        if values is not None
    }


def _bodies(
    feeder: str, readings: dict[str, float], powers: dict[str, dict[str, float]], batched: bool
) -> Iterator[tuple[str, str, Mapping[str, object]]]:
    """Each message's meter, if it has just one, its topic and its readings."""
    if not batched:
        for meter, volts in readings.items():
            own = {f"power_{unit}": values[meter] for unit, values in powers.items() if meter in values}
            yield meter, f"ami/{feeder}/{meter}", {"voltage": volts} | own
    elif readings:
        yield "", f"ami/{feeder}", {"voltages": readings} | {f"powers_{unit}": v for unit, v in powers.items() if v}
