"""What speed.py measures, each in a process of its own and on whichever edge_agent that imports. Prints JSON."""

import json
import multiprocessing
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import mean

import numpy as np
from faults import OPENED, volts_with
from feeder import INTERVAL_S, START_S, Feeder, ServiceFeeder

import edge_agent
from edge_agent import Detector, Frame, Settings

Figures = dict[str, float]

DAY, LEARNED_DAYS = 96, 14
FIRST_FRAMES = 32  # of an incident, in which it is placed again and again
KINDS = ("mesh", "island", "dead", "broken_neutral", "open_phase", "short_circuit", "blackout", "switched")
LOST_SHARE = 0.02


def use_its_own_helpers() -> None:
    """Those that reach into the package are taken from the checkout that is measured."""
    sys.path.insert(0, str(Path(edge_agent.__file__).parents[1] / "benchmarks"))


def step_ms(detector: Detector, frames: Iterable[Frame]) -> list[float]:
    each = []
    for frame in frames:
        started_s = time.process_time()
        detector.step(frame)
        each.append(1e3 * (time.process_time() - started_s))
    return each


def armed(feeder: Feeder, with_list: bool) -> tuple[Detector, float]:
    """Also the seconds that it took."""
    detector = Detector(grid=feeder.lines if with_list else ())
    spent_ms = sum(sum(step_ms(detector, feeder.frames(day * DAY, DAY))) for day in range(LEARNED_DAYS))
    return detector, (spent_ms + sum(step_ms(detector, feeder.frames(LEARNED_DAYS * DAY, 1)))) / 1e3


def incident(detector: Detector, feeder: Feeder, kind: str) -> Figures:
    """A healthy day, and then a day with the incident. No figures unless it is open, as that kind, at the end."""
    start = (LEARNED_DAYS + 1) * DAY + 1
    frames = feeder.frames(start - DAY, DAY) + feeder.as_frames(start, volts_with(kind, feeder, start, DAY))
    if kind == "switched":
        if not hasattr(detector, "switch"):
            return {}
        detector.switch([edge_agent.Switching(frames[DAY].time_s, OPENED, "open")])
    each, status = step_ms(detector, frames), detector.status()
    if [event.kind for event in status.incidents] != [kind] * (kind != "switched"):
        print(f"{kind} was taken for {[event.kind for event in status.incidents]}", file=sys.stderr)
        return {}
    healthy, first, later = (mean(part) for part in np.split(np.array(each), [DAY, DAY + FIRST_FRAMES]))
    return {
        f"{kind}: a healthy frame before it, ms": healthy,
        f"{kind}: its first {FIRST_FRAMES} frames, in healthy ones": first / healthy,
        f"{kind}: its later frames, in healthy ones": later / healthy,
    }


def incidents(meters: int, with_list: bool) -> Figures:
    """Each kind gets a fork of the same detector."""
    feeder, figures, context = ServiceFeeder.draw(meters), {}, multiprocessing.get_context("fork")
    detector, results = armed(feeder, with_list)[0], context.SimpleQueue()
    for kind in KINDS:
        child = context.Process(target=lambda kind=kind: results.put(incident(detector, feeder, kind)))
        child.start()
        child.join()
        assert not child.exitcode
        figures |= results.get()
    return figures


def scale(meters: int, with_list: bool) -> Figures:
    """Two weeks of learning, two healthy days, and the first frames of an open line."""
    feeder, start = ServiceFeeder.draw(meters), LEARNED_DAYS * DAY + 1
    detector, learning_s = armed(feeder, with_list)
    healthy = step_ms(detector, feeder.frames(start, DAY)) + step_ms(detector, feeder.frames(start + DAY, DAY))
    opened = step_ms(detector, feeder.frames(start + 2 * DAY, FIRST_FRAMES, OPENED))
    assert detector.status().incidents
    return {
        "learning, s": learning_s,
        "a healthy frame, ms": mean(healthy),
        "a frame as a line opens, ms": mean(opened),
        "all of these, s": learning_s + (sum(healthy) + sum(opened)) / 1e3,
    }


def step(meters: int) -> Figures:
    """The 20 weeks after the history has filled. The NumPy step takes turns, and learns nothing."""
    use_its_own_helpers()
    from numpy_step import NumpyStep

    feeder, week = Feeder.draw(meters), 7 * DAY
    detector, ours_s, theirs_s = Detector(), [], []
    step_ms(detector, feeder.frames(0, 5 * week))
    rival = NumpyStep(detector._watch.hypotheses, Settings().rho)
    for start in range(5 * week, 25 * week, week):
        frames = feeder.frames(start, week)
        for spent_s, call, given in (
            (ours_s, detector.step, frames),
            (theirs_s, rival.step, [frame.volts for frame in frames]),
        ):
            started_s = time.process_time()
            for each in given:
                call(each)
            spent_s.append((time.process_time() - started_s) / week)
    return {
        "a step with its share of relearning, µs": 1e6 * mean(ours_s),
        "a step in the quickest week, which has none, µs": 1e6 * min(ours_s),
        "NumPy, µs": 1e6 * mean(theirs_s),
        "NumPy in its quickest week, µs": 1e6 * min(theirs_s),
    }


def daemon(meters: int) -> Figures:
    """A year through Mosquitto."""
    use_its_own_helpers()
    from gateway_rig import chain_volts, messages, running

    volts = chain_volts(365 * DAY, meters)
    with running() as rig:
        spent = [rig.work_off(messages(volts, first, first + 73 * DAY))[1] for first in range(0, len(volts), 73 * DAY)]
        return {"time, s": sum(spent), "at the end, MB": rig.memory_mb(), "peak, MB": rig.memory_mb("VmHWM")}


def write(folder: str, meters: int, days: int, with_services: bool) -> Figures:
    """A healthy stream, with its power and its line list. With services, some readings are lost."""
    feeder = (ServiceFeeder if with_services else Feeder).draw(meters)
    amperes = feeder.amperes(0, days * DAY)
    volts = feeder.volts(0, days * DAY, amperes=amperes)
    is_lost = feeder.rng.random(volts.shape) < LOST_SHARE * with_services
    for name, values, form in (("readings", volts, ",%.1f"), ("power", volts * amperes / 1000, ",%.2f")):
        with (Path(folder) / f"{name}.csv").open("w") as file:
            file.write(",".join(["time", *feeder.meters]) + "\n")
            for frame, row in enumerate(np.where(is_lost, np.nan, values)):
                stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(START_S + INTERVAL_S * frame))
                file.write(stamp + (form * meters % tuple(row.tolist())).replace("nan", "") + "\n")
    rows = (f"{each.name},{each.from_bus},{each.to_bus},{each.r_ohm},{each.x_ohm}\n" for each in feeder.lines)
    (Path(folder) / "lines.csv").write_text("".join(["line,from,to,r_ohm,x_ohm\n", *rows]))
    return {}


if __name__ == "__main__":
    workload = {each.__name__: each for each in (incidents, scale, step, daemon, write)}[sys.argv[1]]
    print(json.dumps(workload(*json.loads(sys.argv[2]))))
