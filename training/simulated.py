"""Examples for the classifier of causes, from the simulator's feeders, with its power flow, its homes and its meters.

The scenarios are drawn at random. None has the seed of one in the study, or its held-out network.
"""

import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from causes import LASTING_ENERGIES, LISTED_SHARE, MISHAP_FRAMES, brief_spans, lasting_spans, with_mishaps
from loads import between
from numpy.random import Generator
from tutor import Example, Outage, Tutor, UnfitError

from edge_agent._errors import InputError
from edge_agent._sim.scenario import Field, Loads, Meters, Random, Scenario, Solar, Source
from edge_agent._sim.simulation import simulate
from edge_agent._types.frame import Floats

Run = dict[str, Any]  # what is needed of a simulation

# The first of each kind. The study's are all below.
SEEDS, LARGE_SEEDS, BUS_SEEDS, AMERICAN_SEEDS, ELECTRIFIED_SEEDS, TOWN_SEEDS = (1 << power for power in range(40, 46))
OVERHEAD_SEEDS, SMALL_SEEDS = 1 << 46, 1 << 47
STEPS, LARGE_STEPS, SMALL_STEPS = 3600, 2800, 2400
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
TOWN_OUTAGES, TOWN_PASSES = 26, 4  # its simulation takes longer than its replays
FIRST_FRAMES = 48  # before the first outage
MISHAP_EVERY_FRAMES = 400

kept: Path | None = None  # a folder for the simulations, which take most of the time


def keep_in(folder: Path | None) -> None:
    global kept
    kept = folder


def simulated_causes(seed: int) -> list[Example]:
    rng = np.random.default_rng(SEEDS + seed)
    return _examples(_scenario(rng, SEEDS + seed, FAMILIES, STEPS), rng, MOST_GAIN)


def large_causes(seed: int) -> list[Example]:
    """On feeders of many zones, where something else is always going on. These take long, so they are few."""
    rng = np.random.default_rng(LARGE_SEEDS + seed)
    return _examples(_scenario(rng, LARGE_SEEDS + seed, LARGE_FAMILIES, LARGE_STEPS), rng, LARGE_MOST_GAIN)


def town_causes(seed: int) -> list[Example]:
    """More on large meshes with a meter on each bus, where an outage is faint beside the sum of the others' noise."""
    rng = np.random.default_rng(TOWN_SEEDS + seed)
    usual = _scenario(rng, TOWN_SEEDS + seed, {"town": 1.0}, LARGE_STEPS)
    often = usual.random.disturbances_per_week / 2
    random = replace(usual.random, outages=TOWN_OUTAGES, kinds=("mesh",), disturbances_per_week=often)
    scenario = replace(usual, feeder="lv_large", loops=0, random=random)
    return _examples(scenario, rng, LARGE_MOST_GAIN, faint_passes=TOWN_PASSES)


def overhead_causes(seed: int) -> list[Example]:
    """More on large feeders behind service transformers, where the loads raise many suspicions for each outage."""
    rng = np.random.default_rng(OVERHEAD_SEEDS + seed)
    usual = _scenario(rng, OVERHEAD_SEEDS + seed, {"large_american": 1.0}, LARGE_STEPS)
    random = replace(usual.random, outages=TOWN_OUTAGES, kinds=("mesh", "mesh", "fuse", "island"))
    return _examples(replace(usual, random=random), rng, MOST_GAIN, faint_passes=2)


def electrified_causes(seed: int) -> list[Example]:
    """On streets with solar on many roofs, heat pumps, and cars that all begin to charge at the same hour."""
    rng = np.random.default_rng(ELECTRIFIED_SEEDS + seed)
    usual = _scenario(rng, ELECTRIFIED_SEEDS + seed, {"european": 0.6, "city": 0.2, "american": 0.2}, STEPS)
    pumps, cars = rng.uniform(0, 0.3, 2)
    scenario = replace(
        usual,
        loads=replace(usual.loads, scale=between(rng, 0.8, 1.8), heat_pumps=pumps, night_charging=cars),
        pv=replace(usual.pv, count=round(usual.pv.count * rng.uniform(1, 4)), correlation=rng.uniform(0.6, 0.95)),
        random=replace(usual.random, outages=usual.random.outages // 2),
    )
    return _examples(scenario, rng, MOST_GAIN)


def american_causes(seed: int) -> list[Example]:
    """More behind service transformers, where outages are the faintest beside the loads, and with more islands."""
    rng = np.random.default_rng(AMERICAN_SEEDS + seed)
    usual = _scenario(rng, AMERICAN_SEEDS + seed, {"american": 0.8, "downtown": 0.2}, STEPS)
    return _examples(replace(usual, random=replace(usual.random, kinds=("mesh", "fuse", "island"))), rng, MOST_GAIN)


def bus_causes(seed: int) -> list[Example]:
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
    return _examples(scenario, rng, MOST_GAIN)


def small_causes(seed: int) -> list[Example]:
    """On a handful of meters, where a break moves them all and no part of the feeder stays as it was."""
    rng = np.random.default_rng(SMALL_SEEDS + seed)
    usual = _scenario(rng, SMALL_SEEDS + seed, {"bus": 1.0}, SMALL_STEPS)
    scenario = replace(
        usual,
        feeder="eight_bus_loops",
        loops=0,
        loads=replace(usual.loads, scale=between(rng, 0.6, 1.3)),
        pv=replace(usual.pv, count=int(rng.integers(1, 4))),
        random=replace(usual.random, kinds=("mesh",)),
    )
    return _examples(scenario, rng, MOST_GAIN)


def _examples(scenario: Scenario, rng: Generator, most_gain: float, faint_passes: int = 1) -> list[Example]:
    if (run := _run(scenario)) is None:
        return []
    try:
        examples = _as_it_ran(run, rng)
        for _ in range(faint_passes):
            examples += _made_faint(run, rng, most_gain)
        return examples
    except UnfitError:
        return []


def _run(scenario: Scenario) -> Run | None:
    if kept and (path := kept / f"{scenario.seed}.pickle").exists():
        return pickle.loads(path.read_bytes())
    try:
        ran = simulate(scenario)
        outages = [(each.kind, each.start_s, each.end_s, each.shift_pu.astype(np.float32)) for each in ran.outages]
        run = {"meters": ran.meters, "lines": ran.lines, "times_s": ran.times_s, "outages": outages}
        run["volts"] = ran.volts.astype(np.float32)
    except InputError:  # such as loads that the feeder cannot carry
        run = None
    if kept:
        path.write_bytes(pickle.dumps(run))
    return run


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
        learn_days=FIRST_FRAMES * interval_s / 86400,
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


def _laid_out(run: Run, rng: Generator) -> tuple[Floats, np.ndarray, int]:
    """The levels, which frames are healthy, and how many of those to learn from."""
    times_s, is_healthy = run["times_s"], np.ones(len(run["times_s"]), bool)
    for _, start_s, end_s, _ in run["outages"]:
        is_healthy &= (times_s < start_s) | (times_s > (end_s or np.inf))
    with np.errstate(divide="ignore"):
        levels = np.log(run["volts"].astype(float))
    return levels, is_healthy, min(rng.choice(HISTORY_FRAMES), is_healthy.sum() - LEAST_TESTED_FRAMES)


def _tutor(run: Run, history: Floats, rng: Generator) -> Tutor:
    lines = run["lines"] if rng.random() < 1.2 * LISTED_SHARE else ()
    return Tutor(run["meters"], history, lines, float(np.diff(run["times_s"][:2])[0]), rng)


def _repeated(shift: Floats, frames: int) -> Floats:
    """Only an outage's first steps are known."""
    to_and_fro = np.vstack([shift, shift[:0:-1]])
    return to_and_fro[np.arange(frames) % len(to_and_fro)]


def _as_it_ran(run: Run, rng: Generator) -> list[Example]:
    """The first healthy frames are the history, and the stream goes on from there."""
    levels, is_healthy, learned = _laid_out(run, rng)
    history, times_s = np.flatnonzero(is_healthy)[:learned], run["times_s"]
    first = history[-1] + 1
    tutor, tested, outages = _tutor(run, levels[history], rng), levels[first:][: 4 * learned], []
    for kind, start_s, end_s, shift in run["outages"]:
        start, stop = np.searchsorted(times_s, [start_s, end_s or np.inf]) - first
        if start >= 0:
            outages.append(Outage(kind, start, _repeated(shift, stop - start)))
    starts = rng.integers(max(len(tested) - MISHAP_FRAMES, 1), size=len(tested) // MISHAP_EVERY_FRAMES)
    calm = [start for start in starts.tolist() if is_healthy[first + start :][:64].all()]
    return tutor.examine(tested, [*outages, *with_mishaps(rng, tested, run["meters"], times_s[1] - times_s[0], calm)])


def _made_faint(run: Run, rng: Generator, most_gain: float) -> list[Example]:
    """The last healthy frames are the history. The same outages are laid over the others, briefly or for days."""
    levels, is_healthy, learned = _laid_out(run, rng)
    history, day = np.flatnonzero(is_healthy)[-learned:], round(86400 / (run["times_s"][1] - run["times_s"][0]))
    tutor, tested, outages = _tutor(run, levels[history], rng), _healed(levels, is_healthy, day)[: history[0]], []
    is_lasting = len(tested) > 12 * day and rng.random() < 0.5
    tested = tested if is_lasting else tested[-3 * learned :]
    shifts = [shift for kind, _, _, shift in run["outages"] if kind != "island"]
    spans = lasting_spans(rng, len(tested), day) if is_lasting else brief_spans(rng, len(tested) // 3, len(tested))
    for first, frames in spans[:20] if shifts else ():
        shift = _repeated(shifts[rng.integers(len(shifts))], frames)
        if is_lasting:
            shift = _following_the_load(shift, tested[first : first + frames], rng)
        wanted = between(rng, *(LASTING_ENERGIES if is_lasting else FAINT_ENERGIES))
        if (gain := np.sqrt(wanted / (tutor.energy_of(shift) + 1e-9))) < most_gain:
            tested[first : first + frames] += gain * shift
            outages.append(Outage("mesh", first, gain * shift))
    return tutor.examine(tested, outages)


def _healed(levels: Floats, is_healthy: np.ndarray, day: int) -> Floats:
    """Each frame of an outage is replaced by the nearest healthy one at the same time of day."""
    healed = levels.copy()
    for frame in np.flatnonzero(~is_healthy):
        others = np.arange(frame % day, len(levels), day)
        others = others[is_healthy[others]]
        healed[frame] = levels[others[np.abs(others - frame).argmin()]] if len(others) else np.nan
    return healed


def _following_the_load(shift: Floats, levels: Floats, rng: Generator) -> Floats:
    """A line's current swings with the voltage between the two sides that its opening moves apart."""
    mean = shift.mean(axis=0)
    moved = np.ma.masked_invalid(levels)
    across = (moved - moved.mean(axis=1, keepdims=True)).anom(axis=0).filled(0) @ (mean.mean() - mean)
    return shift + rng.uniform(0.2, 0.9) * np.outer(across / (across.std() + 1e-12), mean)
