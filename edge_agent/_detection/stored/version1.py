"""Opens a detector state of format version 1. Its baseline is learned again from the history that it holds."""

import math
from typing import Any

import numpy as np

from edge_agent._types.events import Event
from edge_agent._types.views import IncidentView

from ..incidents.footprint import Footprint
from ..incidents.openings import Opening
from ..incidents.record import Record
from ..incidents.repair import Repair
from ..incidents.section import Fault
from ..meters.cases import Case
from ..normal.baseline import learn
from ..normal.history import History
from ..normal.learner import Learning
from ..normal.means import BlockMeans
from ..normal.normal import Normal
from ..register import Register
from ..state import State
from ..window import Window
from .archive import build
from .version2 import left_out, repair


def migrate(tree: dict[str, Any], register: Register) -> State:
    old, names = tree["table"], tuple(tree["table"]["names"])
    learning = Learning(
        tree["learn_until_s"],
        tree["learn_from_s"],
        build(tree["history"], History),
        tree["learned_s"],
        tree["learned_rows"],
    )
    state = State(tree["feeder"], Normal(learning), build(tree["tape"], Window), told_progress=tree["told_progress"])
    table, incidents = state.table, state.incidents
    table.rearrange(names)
    state.normal.means = BlockMeans(state.window.clean[:0], next_frame=state.window.count)
    learning.history.left_out = [(first, last) for first, last in left_out(state.window.log_odds, state.window.count)]
    table.gain[:], table.silence[:], table.usual[:] = old["gain"], old["silence"], old["usual"]
    table.unwatch(np.flatnonzero(~table.watched))
    state.warnings = [build(each, Event) for each in tree["warnings"]]
    state.cases.open = [
        Case(names[each["meter"]], each["reason"], each["frame"], build(each["event"], Event))
        for each in tree["troubles"]
    ]
    state.cases.retired = table.named(old["held"] & ~table.watched)
    incidents.past = [build(each, IncidentView) for each in tree["past"]]
    for each in tree["incidents"]:
        record = Record(
            each["onset_frame"], each["alarm_frame"], each["onset_s"], each["trace"], build(each["view"], IncidentView)
        )
        if not each["supply"]:
            incidents.openings.append(_opening(each, record))
        elif each["accepted_frame"] is None:
            lost, unheard = ([names[i] for i in each[key]] for key in ("lost", "unheard"))
            incidents.faults.append(
                Fault(record, tuple(sorted({*lost, *unheard})), record.latest.kind, tuple(sorted(lost)))
            )
    if tree["zones"] and (baseline := learn(learning.history.ordered(), names, register)):
        state.adopt(baseline)
    else:
        table.unwatch(slice(None))
        state.window.log_odds[:] = -math.inf
    return state


def _opening(tree: dict[str, Any], record: Record) -> Opening:
    directions, size = tree["directions"], np.array([math.sqrt(max(tree["energy"], tree["peak_energy"] / 4))])
    return Opening(
        record,
        record.latest.kind or "mesh",
        Footprint(directions, directions[:1], np.zeros(directions.shape[1]), float(size @ size)),
        repair=build(repair(size[None], tree["back_log_odds"], tree["back_s"]), Repair),
        accepted_frame=tree["accepted_frame"],
        is_warned=tree["warned"],
    )
