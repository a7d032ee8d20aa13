"""What is said when a baseline comes into use: what it watches, and what it doubts."""

from edge_agent._types.events import Event
from edge_agent._words import duration, listed

from .evidence.monitor import Hypotheses
from .network_model import NetworkModel
from .stamp import Stamp
from .state import State


def announce_arming(state: State, stamp: Stamp, network_model: NetworkModel, hypotheses: Hypotheses) -> list[Event]:
    state.warnings = _warn_of_unwatched(state, stamp)
    for reason, message, meters in network_model.doubts(hypotheses):
        state.warnings.append(stamp("warning", message, reason=reason, meters=meters))
    span = duration(state.normal.learning.learned_rows * state.normal.learning.history.stride * state.normal.interval_s)
    message = f"Watching {state.table.watched.sum()} meters, having learned from {span} of readings."
    return [stamp("armed", message), *state.warnings]


def renew_warnings(state: State, stamp: Stamp) -> list[Event]:
    """After a relearning. Returns those that are news."""
    events = _warn_of_power(state, stamp)
    if any(each.reason == "unwatched" for each in state.warnings):  # some may be watched by now
        others = [each for each in state.warnings if each.reason != "unwatched"]
        state.warnings = _warn_of_unwatched(state, stamp) + others
    return events


def _warn_of_unwatched(state: State, stamp: Stamp) -> list[Event]:
    if not (unwatched := state.table.named(~state.table.watched)):
        return []
    message = f"Not watching {listed(unwatched)} for now: too few readings at a supplied meter's voltage."
    return [stamp("warning", message, reason="unwatched", meters=unwatched)]


def _warn_of_power(state: State, stamp: Stamp) -> list[Event]:
    """Of what a new baseline has assumed, as far as that is news."""
    baseline = state.normal.baseline
    doubts = dict(baseline.power_check.doubts()) if baseline and baseline.power_check else {}
    state.warnings = [each for each in state.warnings if each.reason != "power" or each.message in doubts]
    told = {each.message for each in state.warnings}
    new = [stamp("warning", what, reason="power", meters=doubts[what]) for what in doubts if what not in told]
    state.warnings += new
    return new
