"""Looks on the simulator's feeders, with its power flow, its homes and its meters.

The scenarios are drawn at random. None has the seed of one in the study, or its held-out network.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from bench import BEFORE_FRAMES, Bench, UnfitError
from loads import between
from looks import LISTED_SHARE, Looks
from numpy.random import Generator

from edge_agent._errors import InputError
from edge_agent._sim.scenario import Field, Loads, Meters, Random, Scenario, Solar, Source
from edge_agent._sim.simulation import Simulation, simulate
from edge_agent._types.grid import Line

SEEDS, LARGE_SEEDS, BUS_SEEDS = 1 << 40, 1 << 41, 1 << 42  # and on: the study's are below
STEPS, LARGE_STEPS = 3600, 2800
STEPS_AN_OUTAGE = 170
HISTORY_FRAMES = (192, 500, 672, 1000, 1344, 1344, 1344, 1800)
FAMILIES = {
    "european": 0.2,
    "city": 0.14,
    "downtown": 0.13,
    "american": 0.17,
    "rural": 0.08,
    "wired": 0.12,
    "bus": 0.16,
}
LARGE_FAMILIES = {"large_city": 0.25, "large_american": 0.35, "town": 0.4}
CUSTOMERS = {
    "large_city": ("uk_city", 600, 1600),
    "large_american": ("us_loops", 720, 1800),
    "city": ("uk_city", 50, 290),
    "downtown": ("us_downtown", 24, 99),
    "american": ("us_loops", 90, 690),
    "rural": ("uk_rural", 4, 40),
}
ONE_LINE = {
    "town": ("lv_large", "lv_large", "urban_large"),
    "wired": ("lv_village", "lv_suburban"),
    "bus": ("lv_village", "lv_suburban", "lv_suburban_mesh", "mv_urban", "mv_rural", "mv_commercial", "mv_cigre"),
}
LEAST_TESTED_FRAMES = 700
FAINT_ENERGIES = (20, 600)
MOST_GAIN, LARGE_MOST_GAIN = 5, 30  # most lines of a large mesh carry next to nothing
LARGE_USES = 3  # of each outage, made faint
LEAST_ENERGY = 12


def simulated_looks(seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(SEEDS + seed)
    return _examples(_scenario(rng, SEEDS + seed, FAMILIES, STEPS), rng)


def large_looks(seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """On feeders of many zones, where something else is always going on. These take long, so they are few."""
    rng = np.random.default_rng(LARGE_SEEDS + seed)
    return _examples(_scenario(rng, LARGE_SEEDS + seed, LARGE_FAMILIES, LARGE_STEPS), rng, is_large=True)


def bus_looks(seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """More with a meter on each bus: some radial, some metered phase by phase, with poor lists and more new loads."""
    rng = np.random.default_rng(BUS_SEEDS + seed)
    usual = _scenario(rng, BUS_SEEDS + seed, {"bus": 1.0}, STEPS)
    is_low_voltage = usual.feeder.startswith("lv")
    scenario = replace(
        usual,
        loops=usual.loops * (not is_low_voltage or rng.random() < 0.4),
        impedance_error_percent=rng.uniform(5, 45),
        loads=replace(usual.loads, scale=between(rng, 0.6, 1.3)),
        meters=replace(usual.meters, per_phase=rng.random() < (0.15 if is_low_voltage else 0.5)),
        random=replace(usual.random, disturbances_per_week=rng.uniform(3, 12) * 900 / usual.interval_s),
    )
    return _examples(scenario, rng)


def _examples(scenario: Scenario, rng: Generator, *, is_large: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
    try:
        simulation = simulate(scenario)
        lines = simulation.lines if rng.random() < 2 * LISTED_SHARE else ()
        early = _looks(simulation, (), rng, is_late=False, is_large=is_large)
        late = _looks(simulation, lines, rng, is_late=True, is_large=is_large)
    except (InputError, UnfitError):  # such as loads that the feeder cannot carry
        return []
    return [*early.examples, *late.examples]


def _scenario(rng: Generator, seed: int, families: dict[str, float], steps: int) -> Scenario:
    family = str(rng.choice(list(families), p=list(families.values())))
    is_on_buses, is_large = family in ("bus", "town"), family in LARGE_FAMILIES
    feeder, loops, customers = _feeder(rng, family)
    interval_s = int(rng.choice([300, 600, 900, 900, 900, 1800, 1800, 3600 if is_on_buses else 900]))
    kinds = ("mesh", "mesh", "mesh", *(("double", "mesh") if is_on_buses else ("fuse", "fuse")))
    return Scenario(
        feeder=feeder,
        loops=loops,
        seed=seed,
        start=datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=int(rng.integers(365))),
        interval_s=interval_s,
        days=steps * interval_s / 86400,
        learn_days=BEFORE_FRAMES * interval_s / 86400,
        loads=Loads(profiles=str(rng.choice(["households", "simbench"], p=[0.65, 0.35])), scale=between(rng, 0.8, 2.5)),
        pv=Solar(count=1 + int(customers * rng.uniform(0, 0.3)), size=0.7, battery_hours=2.0 * (rng.random() < 0.25)),
        source=Source(wander_percent=between(rng, 0.2, 0.6), taps_per_day=rng.uniform(0, 2)),
        meters=Meters(
            noise_percent=between(rng, 0.01, 0.03) if rng.random() < 0.85 else between(rng, 0.03, 0.1),
            resolution_v=1.0 if rng.random() < 0.06 else 0.1,
            coverage=1.0 if rng.random() < 0.7 else rng.uniform(0.55, 1),
        ),
        field=None if is_on_buses else _field(rng, interval_s, customers),
        random=Random(
            outages=steps // STEPS_AN_OUTAGE,
            kinds=(*kinds, "island") if loops or family != "rural" else ("island",),
            disturbances_per_week=rng.uniform(0, 12 if is_large else 4) * 900 / interval_s,
            charger_every_days=between(rng, 1, 20) * interval_s / 900,
        ),
    )


def _feeder(rng: Generator, family: str) -> tuple[str, int, int]:
    """Its name, the loops to add, and about how many customers it has."""
    if family in CUSTOMERS:
        name, fewest, most = CUSTOMERS[family]
        customers = round(between(rng, fewest, most))
        return f"{name}:{customers}", int(family == "rural" and rng.random() < 0.3), customers
    if family == "european":
        return "uk_loops", int(rng.integers(3)), 55
    return str(rng.choice(ONE_LINE[family])), int(rng.integers(2, 7)), 1000 if family == "town" else 60


def _field(rng: Generator, interval_s: int, customers: int) -> Field:
    reading = str(rng.choice(["mean", "snapshot", "polled"], p=[0.66, 0.2, 0.14])) if customers < 100 else "mean"
    flow_step_s = interval_s // (5 if reading != "mean" or rng.random() < 0.3 else 1) if customers < 100 else interval_s
    clocks_off = 0.2 * (flow_step_s < min(interval_s, 200) and rng.random() < 0.7)
    return Field(
        reading=reading,
        flow_step_s=flow_step_s,
        clocks_off=clocks_off,
        clock_error_s=flow_step_s,
        lost=float(rng.choice([0, 0.02, 0.02, 0.08])),
        unbalance_percent=between(rng, 0.05, 0.3),
    )


def _looks(simulation: Simulation, lines: Sequence[Line], rng: Generator, *, is_late: bool, is_large: bool) -> Looks:
    """Between the outages, one end of the stream is the history and the rest the test. Each is also used made faint."""
    times_s, interval_s = simulation.times_s, simulation.scenario.interval_s
    levels, is_healthy = np.log(simulation.volts).astype(np.float32), np.ones(len(times_s), bool)
    for outage in simulation.outages:
        is_healthy &= (times_s < outage.start_s) | (times_s > (outage.end_s or np.inf))
    healthy = np.flatnonzero(is_healthy)
    learned = min(rng.choice(HISTORY_FRAMES), len(healthy) - LEAST_TESTED_FRAMES)
    history, tested = (healthy[-learned:], healthy[:-learned]) if is_late else (healthy[:learned], healthy[learned:])
    tested = tested[-3 * learned :] if is_late else tested[: 3 * learned]
    bench = Bench(levels[history], simulation.meters, lines, rng)
    columns = [simulation.meters.index(name) for name in bench.baseline.meters]
    levels, looks = levels[:, columns], Looks(bench, interval_s)
    looks.add_healthy(levels[tested])
    for outage in simulation.outages:
        first, shift = int(np.searchsorted(times_s, outage.start_s)), outage.shift_pu[:, columns]
        shift, energy = np.vstack([shift, shift[:0:-1]]), bench.energy_of(shift)  # only the first steps are known
        if tested[0] < first < tested[-1] and energy > LEAST_ENERGY:
            frames = min(len(shift), int(np.argmax(is_healthy[first:])) - 1)
            looks.add_outage(outage.kind, levels[first - BEFORE_FRAMES : first + frames], shift)
        for _ in range(LARGE_USES if is_large else 1):
            gain = np.sqrt(between(rng, *FAINT_ENERGIES) / (energy + 1e-9))
            if outage.kind != "island" and gain < (LARGE_MOST_GAIN if is_large else MOST_GAIN):
                start = rng.integers(len(tested) - BEFORE_FRAMES - len(shift))
                faint = levels[tested[start : start + BEFORE_FRAMES + len(shift)]]
                faint[BEFORE_FRAMES:] += gain * shift
                looks.add_outage(outage.kind, faint, gain * shift)
    return looks
