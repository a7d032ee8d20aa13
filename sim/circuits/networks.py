"""The built-in field feeders. Each depends on its name alone, so it is the same under every seed."""

import json
import math
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent._types.grid import SOURCE

from ..network import BASE_KW, Network
from .circuit import Circuit
from .drafting import Draft

SUPPLY_PU = 1.02  # where no regulator holds the voltage
SERVICE_M = (6, 25)  # the length of a service cable in a town is drawn from this
UK_MV_KV, UK_LV_KV = 11.0, 0.416
UK_MV_OHM_PER_KM, UK_MAIN_OHM_PER_KM = 0.21 + 0.09j, 0.25 + 0.07j
UK_HOME_KW, US_HOME_KW, HOME_SPREAD = 5.0, 6.0, 0.6  # median peaks, and the sigma of their logarithm
EUROPEAN_FILE = "networks/IEEE_European_LV_On_Peak_566.json"
EUROPEAN_TIES = ((881, 617), (724, 440), (290, 234))  # mains that are about 10 m apart, and far apart by cable
TIE_KM = 0.03
EUROPEAN_EARTH_EVERY = 100  # lines
RURAL_HOME_KW = 4.5
OVERHEAD_OHM_PER_KM = 0.55 + 0.29j  # 50 mm² aluminium on poles

US_HV_KV, US_MV_KV, US_LV_KV = 69.0, 12.47, 0.24 * math.sqrt(3)
TRUNK_OHM_PER_KM = (0.19 + 0.39j, 0.48 + 1.2j)  # positive and zero sequence
LATERAL_OHM_PER_KM = (0.7 + 0.45j, 1.1 + 1.4j)
TRIPLEX_OHM_PER_KM = 1.1 + 0.2j  # there and back
WORKS_KW = 500.0  # a three-phase customer on each limb of a feeder of some size
HOMES_FOR_WORKS = 100
HOMES_PER_FEEDER = 700  # more get another feeder from the same substation
LIMBS, LIMB_POLES = 3, 12  # of each feeder's three-phase trunk
LV_LIMIT_KV = 1.0
SINGLE_PHASE_LIMIT_KW = 10.0  # a larger low-voltage load gets all the phases of its bus
SOLID_EARTH_OHM = 1e-3


def _home_kw(rng: np.random.Generator, median_kw: float = UK_HOME_KW) -> float:
    """Homes differ: a few heat with electricity."""
    return median_kw * float(np.exp(HOME_SPREAD * rng.standard_normal()))


def _european(ties: bool) -> Draft:
    """The IEEE European low-voltage feeder. Its file is read as plain JSON, since pandapower is slow to import."""
    spec = find_spec("pandapower")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name="pandapower")
    tables = json.loads((Path(spec.origin).parent / EUROPEAN_FILE).read_bytes())["_object"]

    def rows(name: str) -> list[dict[str, Any]]:
        table = json.loads(tables[name]["_object"])
        return [dict(zip(table["columns"], row, strict=True)) for row in table["data"]]

    rng, draft = np.random.default_rng(0), Draft(UK_MV_KV, SUPPLY_PU)
    draft.transformer((SOURCE, "n1"), (UK_MV_KV, UK_LV_KV), 800, 0.4 + 4j, delta=True, neutral=True)
    for number, line in enumerate(rows("line"), 1):
        z_ohm = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * line["length_km"]
        draft.cable(f"n{line['from_bus']}", f"n{line['to_bus']}", z_ohm)
        if number % EUROPEAN_EARTH_EVERY == 0:
            draft.earth(f"n{line['to_bus']}")
    for number, (one, other) in enumerate(EUROPEAN_TIES if ties else (), 1):
        draft.cable(f"n{one}", f"n{other}", UK_MAIN_OHM_PER_KM * TIE_KM, name=f"tie{number}")
    for home in rows("asymmetric_load"):
        phase = next(phase for phase in "abc" if home[f"p_{phase}_mw"])
        draft.load(f"n{home['bus']}", UK_LV_KV, _home_kw(rng), phase, neutral=True)
    return draft


def _rural(homes: int) -> Draft:
    """A pole transformer with two long overhead lines and long services, so that each home moves its own voltage."""
    rng, draft = np.random.default_rng(homes), Draft(UK_MV_KV, SUPPLY_PU)
    pole, busbar = draft.bus(), draft.bus()
    draft.line(SOURCE, pole, 3 * OVERHEAD_OHM_PER_KM, 9 * OVERHEAD_OHM_PER_KM)
    draft.transformer((pole, busbar), (UK_MV_KV, UK_LV_KV), 25 + 3 * homes, 1.5 + 4j, delta=True, neutral=True)
    ends = [busbar, busbar]
    for home in range(homes):
        joint = draft.bus()
        draft.cable(ends[home % 2], joint, OVERHEAD_OHM_PER_KM * rng.uniform(0.3, 0.9) / max(homes, 10))
        ends[home % 2] = joint
        draft.service(joint, UK_LV_KV, rng.uniform(80, 220), "abc"[home % 3], RURAL_HOME_KW)
    for end in ends:
        draft.earth(end)
    return draft


def _street_grid(customers: int, *, downtown: bool) -> Draft:
    """A mesh under the streets, fed at some corners from one medium-voltage cable, with spurs up side streets."""
    mv_kv, lv_kv, per_transformer, per_corner = (13.8, 0.208, 13, 5) if downtown else (UK_MV_KV, UK_LV_KV, 50, 18)
    main_ohm_per_km = 0.06 + 0.05j if downtown else UK_MAIN_OHM_PER_KM
    rng, draft = np.random.default_rng(customers), Draft(mv_kv, SUPPLY_PU)
    side = max(round(math.sqrt(customers / per_corner)), 2)
    corners = {place: draft.bus() for place in product(range(side), repeat=2)}
    upstream = SOURCE
    for corner in rng.permutation(list(corners.values()))[: max(round(customers / per_transformer), 2)]:
        substation = draft.bus()
        draft.line(upstream, substation, 0.2 * UK_MV_OHM_PER_KM, 0.6 * UK_MV_OHM_PER_KM)
        draft.transformer((substation, corner), (mv_kv, lv_kv), 500, 1 + 4.75j, delta=True, neutral=True)
        upstream = substation

    def street(start: str, count: int, end: str | None = None) -> list[str]:
        joints = [draft.bus() for _ in range(count)]
        for one, other in pairwise([start, *joints, *([end] if end else [])]):
            draft.cable(one, other, main_ohm_per_km * rng.uniform(0.015, 0.045))
        draft.earth(joints[-1])
        return joints

    joints = []
    for (row, column), corner in corners.items():
        for beside in ((row + 1, column), (row, column + 1)):
            if beside in corners:
                joints += street(corner, 2 if downtown else 4, corners[beside])
                if rng.random() < 1 / 3:
                    joints += street(joints[-2], 2 if downtown else 4)
    for number, joint in enumerate(np.resize(rng.permutation(joints), customers).tolist()):
        if downtown:
            phases, kw = "abc", rng.uniform(20, 60)
        else:
            phases, kw = "abc"[(number + rng.integers(2)) % 3], _home_kw(rng)
        draft.service(joint, lv_kv, rng.uniform(*SERVICE_M) / (4 if downtown else 1), phases, kw)
    return draft


def _american(homes: int, *, ties: bool) -> Draft:
    """A regulated substation, three-phase trunks, single-phase laterals, and a transformer for every few homes."""
    rng, draft = np.random.default_rng(homes), Draft(US_HV_KV)
    feeders, busbar = math.ceil(homes / HOMES_PER_FEEDER), draft.bus()
    substation = draft.transformer((SOURCE, busbar), (US_HV_KV, US_MV_KV), 8000 * feeders, 0.5 + 8j, delta=True)
    draft.regulator(substation, 1e3 * US_MV_KV / math.sqrt(3), 1.025)

    def span(one: str, other: str, ohm_per_km: tuple[complex, complex], km: float, phases: str = "abc") -> str:
        draft.line(one, other, ohm_per_km[0] * km, ohm_per_km[1] * km, phases)
        return other

    poles, left = [], homes
    for _ in range(feeders):
        limbs = [[span(busbar, draft.bus(), TRUNK_OHM_PER_KM, 1.0)]]
        for limb in range(LIMBS):
            limbs.append([limbs[-1][len(limbs[-1]) // 4]])
            for _ in range(LIMB_POLES):
                limbs[-1].append(span(limbs[-1][-1], draft.bus(), TRUNK_OHM_PER_KM, rng.uniform(0.3, 0.9)))
            poles += limbs[-1][1:]
            if homes >= HOMES_FOR_WORKS:
                works, left = draft.bus(), left - 3
                pole = limbs[-1][rng.integers(1, LIMB_POLES + 1)]
                draft.transformer((pole, works), (US_MV_KV, US_LV_KV), 2 * WORKS_KW, 1 + 5.5j)
                draft.load(works, US_LV_KV, WORKS_KW * rng.uniform(0.5, 2), "abc")
            if limb:
                draft.capacitor(limbs[-1][LIMB_POLES // 2], US_MV_KV, 150 if feeders == 1 else 75)
        for one, other in pairwise(limbs[1:] if ties else []):
            span(one[-1], other[-3], TRUNK_OHM_PER_KM, 0.8)

    def shared_transformer(pole: str, phase: str, count: int) -> None:
        secondary = draft.bus()
        draft.transformer((pole, secondary), (US_MV_KV, US_LV_KV), 15 + 10 * (count // 2), 1.2 + 2j, phases=phase)
        for _ in range(count):
            house, z_ohm = draft.bus(), TRIPLEX_OHM_PER_KM * rng.uniform(0.015, 0.05)
            draft.line(secondary, house, z_ohm, z_ohm, phase)
            draft.load(house, US_LV_KV, _home_kw(rng, US_HOME_KW), phase)

    order = rng.permutation(poles).tolist()
    for lateral in range(homes):
        pole, phase = order[lateral % len(order)], "abc"[(lateral + lateral // len(order)) % 3]
        for _ in range(rng.integers(1, 6)):
            if count := min(int(rng.integers(1, 6)), left):
                pole = span(pole, draft.bus(), LATERAL_OHM_PER_KM, rng.uniform(0.05, 0.25), phase)
                shared_transformer(pole, phase, count)
                left -= count
    return draft


FIXED: dict[str, Callable[[], Draft]] = {"uk_loops": partial(_european, True), "uk_radial": partial(_european, False)}
# With the number of customers that each has unless its name says, as in us_loops:1400.
SIZED: dict[str, tuple[Callable[[int], Draft], int]] = {
    "uk_rural": (_rural, 14),
    "uk_city": (partial(_street_grid, downtown=False), 300),
    "us_loops": (partial(_american, ties=True), 350),
    "us_radial": (partial(_american, ties=False), 350),
    "us_downtown": (partial(_street_grid, downtown=True), 100),
}


def wired(network: Network) -> Circuit:
    """A one-line network in full. Low voltage gets a neutral, delta-star transformers, and a service for each load."""
    rng, source = np.random.default_rng(0), network.buses[0]
    draft = Draft(source.kv, network.source_pu, bus_prefix="premises", taken=network.branch)
    key = {bus.name: SOURCE if bus is source else f"bus{number}" for number, bus in enumerate(network.buses)}
    if source.kv < LV_LIMIT_KV:
        draft.earth(SOURCE, SOLID_EARTH_OHM)
    for branch in network.branches:
        one, other = network.bus[branch.one], network.bus[branch.other]
        ends, phases = (key[one.name], key[other.name]), network.shared_phases(branch)
        if branch.ratio is not None:
            kv, steps_down = (one.kv * branch.ratio, other.kv), other.kv < LV_LIMIT_KV <= one.kv
            kva, star = BASE_KW * len(phases) / 3, steps_down and phases == "abc"
            draft.transformer(
                ends, kv, kva, 100 * branch.z_pu, phases=phases, delta=star, neutral=steps_down, name=branch.name
            )
        elif one.kv < LV_LIMIT_KV:
            draft.cable(*ends, branch.z_pu * one.kv**2, phases, branch.name)
        else:
            draft.line(*ends, branch.z_pu * one.kv**2, branch.z0_pu * one.kv**2, phases, branch.name)
    for number, bus in enumerate(network.buses[1:]):
        low, at = bus.kv < LV_LIMIT_KV, key[bus.name]
        if bus.load_kw and low:
            phases = bus.phases if bus.load_kw > SINGLE_PHASE_LIMIT_KW else bus.phases[number % len(bus.phases)]
            draft.service(at, bus.kv, rng.uniform(*SERVICE_M), phases, bus.load_kw)
        elif bus.load_kw:
            draft.load(at, bus.kv, bus.load_kw, bus.phases)
        if bus.pv_kw:
            draft.load(at, bus.kv, -bus.pv_kw, bus.phases, neutral=low)
        if bus.shunt_pu.imag > 0:
            draft.capacitor(at, bus.kv, BASE_KW * bus.shunt_pu.imag, bus.phases)
        if low and len(network.graph[bus.name]) == 1:
            draft.earth(at)
    return draft.circuit({short: name for name, short in key.items()})
