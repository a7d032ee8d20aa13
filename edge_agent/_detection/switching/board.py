"""Holds the log against the voltages, and keeps the changes that stand in step with both."""

import numpy as np

from edge_agent._types.events import Candidate, Event, EventName
from edge_agent._types.grid import Switching
from edge_agent._types.views import Switched
from edge_agent._words import when

from ..decision.verdict import Verdict
from ..evidence.change import Change
from ..evidence.monitor import Monitor
from ..evidence.suspicion import Suspicion, change_since, leading_zones, likeliest_age
from ..grid.wiring import Wiring
from ..incidents.openings import NEWS_GROWTH, Opening
from ..incidents.record import Record
from ..incidents.repair import BACK_LOG_ODDS, OUT_LOG_ODDS, QUIET_SIGMAS
from ..incidents.section import Fault
from ..incidents.standing import SHOWN_ENERGY, Standing
from ..incidents.tracker import Tracker
from ..location.cuts import name_stretch
from ..location.finding import MOST_PROBABILITY, Finding
from ..network_model import NetworkModel
from ..normal.normal import Normal
from ..stamp import Stamp
from ..window import Window
from .log import OPPOSITE, SLACK_S, Log

LATE_ONSET_FRAMES = 4  # by which a faint change's onset may be put too late
UNSEEN_S = 86400.0  # in which a line that is switched may carry too little to show
FITTING_SHARE = 0.5  # of a change, that the lines which the log names must explain
TIE_SHARE = 0.8  # and that a tie must, of which the log says nothing
AS_LOGGED_LOG_ODDS, AGAINST_LOG_ODDS = 1.0, 3 * BACK_LOG_ODDS  # that a line is back, with the log and against it
QUIET_FRAMES = 4
FORGOTTEN_S = 3600.0
UNDONE = "That undoes its last switching."


def switched(log: Log, tracker: Tracker, network_model: NetworkModel) -> tuple[Switched, ...]:
    """The lines that are not as they normally are."""
    states = {each.line: Switched(each.line, each.state, each.time_s) for each in log.learned}
    states |= {each.line: Switched(each.line, each.state, each.since_s) for each in tracker.plans if each.line}
    normal = {name: "open" if line.normally_open else "closed" for name, line in network_model.lines.items()}
    if not normal:  # a line is then normally as it has always been
        normal = {each.line: each.state for each in log.learned if not each.time_s}
    return tuple(each for name, each in sorted(states.items()) if each.state != normal.get(name, "closed"))


class Switchboard:
    def __init__(
        self, log: Log, tracker: Tracker, wiring: Wiring | None, window: Window, normal: Normal, stamp: Stamp
    ) -> None:
        self._log, self._tracker, self._wiring = log, tracker, wiring if wiring and wiring.is_usable else None
        self._lines = self._wiring.network.named if self._wiring else {}
        self._window, self._normal, self._stamp = window, normal, stamp

    @property
    def is_due(self) -> bool:
        """Whether a switching may have been done by now."""
        return bool(self._log.pending) and self._log.pending[0].time_s - self._slack_s <= self._window.time_s

    @property
    def _slack_s(self) -> float:
        return SLACK_S + self._normal.interval_s

    @property
    def _due(self) -> list[Switching]:
        return [each for each in self._log.pending if each.time_s - self._slack_s <= self._window.time_s]

    def expects(self, onset_s: float) -> bool:
        """Whether a change may be one that is logged. It waits until that one's time is up."""
        lines = (self._standing_for(each.line) for each in self._due if self._is_near(each, onset_s))
        return any(not standing or not standing.is_shown for standing in lines)

    def plan_for(self, fault: Fault) -> Standing | None:
        """Of a section that has lost its supply."""
        if fault.kind not in ("dead", "blackout"):
            return None
        recent = (each for each in self._log.taken[-8:] if (own := self._standing_for(each.line)) and not own.is_shown)
        for entry in (*self._due, *recent):
            if entry.state == "open" and self._is_near(entry, fault.record.onset_s):
                if not self._may_feed(entry.line, fault.meters):
                    continue
                if entry in self._log.pending:
                    self._log.take(entry)
                if unseen := self._standing_for(entry.line):
                    self._tracker.end(unseen)
                return self._plan(entry)
        return None

    def follow(self, monitor: Monitor) -> list[Event]:
        """After the incidents have been followed."""
        events = []
        for incident in self._tracker.standing:
            events += self._follow_standing(incident, monitor)
        for entry in self._due:
            is_overtaken = any(each.line == entry.line and each > entry and self._is_over(each) for each in self._due)
            standing = self._standing_for(entry.line)
            if is_overtaken:
                self._log.take(entry)
            elif self._is_over(entry) and not (standing and standing.plan and standing.plan.state != entry.state):
                events += self._carry_out(entry, monitor)
                self._log.take(entry)
        return events

    def close_explained(self) -> list[Event]:
        """The incidents that entries which have come late explain."""
        events = []
        for entry in self._due:
            is_undone = any(each.line == entry.line and each > entry and self._is_over(each) for each in self._due)
            if is_undone or self._standing_for(entry.line) or self._state_of(entry.line) == entry.state:
                continue
            for incident in self._tracker.unplanned:
                if self._explains(entry, incident):
                    self._log.take(entry)
                    events += [
                        *self._tracker.explain(incident, self._plan(entry)),
                        self._tell(entry, "The voltages show it."),
                    ]
                    break
        return events

    def claim(self, monitor: Monitor, suspicion: Suspicion, verdict: Verdict) -> list[Event] | None:
        """Of a change that is about to be told. None unless it is a switching."""
        change, tracker = suspicion.change, self._tracker
        for each in tracker.standing:
            plan = each.plan
            is_unseen = plan and plan.is_logged and not each.is_shown and change.onset_s - plan.since_s < UNSEEN_S
            is_faint = change.energy < _clear_energy(change) + NEWS_GROWTH * SHOWN_ENERGY  # it would have grown slowly
            if plan and is_unseen and is_faint and plan.line not in self._lines and verdict.island_log_odds < 0:
                tracker.end(each)
                entry = Switching(plan.since_s, plan.line or "", plan.state)
                more = (
                    f"The voltages have changed only since {when(change.onset_s)} UTC, and that is taken for it. "
                    "If the line carried load before then, another one is out."
                )
                event = self._tell(entry, more, "warning")
                tracker.stand(monitor, suspicion, self._plan(entry), event)
                return [event]
        return self.claim_for_tie(monitor, suspicion)

    def claim_for_tie(self, monitor: Monitor, suspicion: Suspicion) -> list[Event] | None:
        """None unless a tie that has closed without an entry explains the change, and better than any break."""
        change, tracker = suspicion.change, self._tracker
        ties = {
            name: self._share([name], change, monitor)
            for name in sorted(self._wiring.network.open_lines if self._wiring else ())
        }
        ties = {name: share for name, share in ties.items() if not self._standing_for(name)}
        if change.is_slow or not ties or ties[tie := max(ties, key=ties.__getitem__)] < TIE_SHARE:
            return None
        if ties[tie] <= self._share(self._likeliest_lines(monitor, suspicion), change, monitor):
            return None
        message = f"Line {tie} looks closed since {when(change.onset_s)} UTC, but no entry in the log says so."
        event = self._say("warning", message, tie, change.onset_s)
        tracker.stand(monitor, suspicion, Standing(tie, "closed", change.onset_s, is_logged=False), event)
        return [event]

    def _likeliest_lines(self, monitor: Monitor, suspicion: Suspicion) -> list[str]:
        wiring = monitor.hypotheses.wiring
        if not wiring or not len(wiring.leading):
            return []
        best = wiring.energies(suspicion.change.weighted[None]).sum(axis=1).argmax()
        return [wiring.network.lines[wiring.leading[best]].name]

    def _carry_out(self, entry: Switching, monitor: Monitor) -> list[Event]:
        tracker, state, since_s = self._tracker, self._state_of(entry.line), entry.time_s - self._slack_s
        if (standing := self._standing_for(entry.line)) and standing.plan and not standing.plan.is_logged:
            standing.plan.is_logged = True
            return [self._tell(entry, "The voltages show it.")]
        if state == entry.state and entry.time_s < (self._normal.learning.until_s or 0):
            return []  # it has been learned so
        is_return = self._log.undone_s >= since_s or bool(tracker.disturbed_s(since_s))
        is_known = state == entry.state and (standing or is_return or self._log.last_state(entry.line) == entry.state)
        if is_known or (state is None and entry.state == "closed" and is_return):
            return self._tell_idle(entry)
        suspicion = self._change_near(entry, monitor)
        change, others = suspicion.change, [each.line for each in self._due if self._is_near(each, entry.time_s)]
        is_shown = change.weight * change.energy > _clear_energy(change)
        is_listed = all(line in self._lines for line in others)
        is_misfit = is_shown and is_listed and self._share(others, change, monitor) < FITTING_SHARE
        if state == entry.state and (is_misfit or not is_shown or len(others) > 1):
            return self._tell_idle(entry)
        if entry.state == "open" and len(others) < 2 and self._is_still_fed(entry.line):
            event = self._tell(
                entry, "The meters behind it still have supply. Check the entry and the list.", "warning"
            )
        elif is_misfit:
            event = self._tell(entry, "The voltages have changed, but not as that line would change them.", "warning")
        else:
            event = self._tell(entry, "The voltages show it." if is_shown else "It is too faint to show so far.")
        tracker.stand(monitor, None if is_misfit else suspicion, self._plan(entry), event)
        return [event]

    def _tell_idle(self, entry: Switching) -> list[Event]:
        """Of an entry that changes nothing."""
        if self._window.time_s - entry.time_s >= UNSEEN_S:
            return []
        last = self._log.last_state(entry.line)
        if last == entry.state:
            return [self._tell(entry, f"It was {entry.state} already, so nothing changes.")]
        return [self._tell(entry, UNDONE if last else "The log lacks the entry before it.")]

    def _change_near(self, entry: Switching, monitor: Monitor) -> Suspicion:
        window, interval_s = self._window, self._normal.interval_s
        rows = window.since(0)
        age = max(int(np.sum(window.times_s[rows] >= entry.time_s - self._slack_s)), 1)
        change = change_since(monitor, window.count - age, interval_s)
        if age < len(rows):
            change = change.last(likeliest_age(change.after @ change.weighted - change.offset @ change.weighted))
        return Suspicion(change, leading_zones(change, monitor.hypotheses.learned), 0.0)

    def _share(self, lines: list[str], change: Change, monitor: Monitor) -> float:
        """Of what stands out of the noise, that switching these lines could explain."""
        wiring = monitor.hypotheses.wiring
        if not lines or not wiring or not wiring.is_usable:
            return 1.0 if lines else 0.0
        shapes = np.vstack([wiring.switching_shapes(self._lines[name]) for name in lines])
        shapes = monitor.explained.remove(shapes)
        weighted = change.baseline.guarded.weigh(shapes)
        scores = weighted @ change.mean
        explained = float(scores @ np.linalg.lstsq(weighted @ shapes.T, scores, rcond=1e-6)[0])
        return explained / max(change.energy - len(change.mean) / change.weight, explained, 1e-9)

    def _follow_standing(self, incident: Opening | Fault, monitor: Monitor) -> list[Event]:
        plan, now_s = incident.plan, self._window.time_s
        assert plan
        undoing = next((each for each in self._due if each.line == plan.line and each.state != plan.state), None)
        events = []
        if reopening := self._tracker.reopening_of(plan.line):
            if not undoing or undoing.time_s - self._slack_s > reopening.record.onset_s:  # it was opened for the repair
                return []
            events = self._tracker.explain(reopening, plan)
        if isinstance(incident, Fault):
            is_back, is_there = incident.is_back, not incident.is_back
        else:
            repair = incident.repair
            least = AS_LOGGED_LOG_ODDS if undoing else AGAINST_LOG_ODDS if plan.is_logged else BACK_LOG_ODDS
            is_there = incident.is_shown and repair.log_odds < OUT_LOG_ODDS and repair.energy > 4 * QUIET_SIGMAS**2
            is_back = incident.is_shown and repair.log_odds >= least
            is_back |= bool(
                undoing and self._is_over(undoing) and (repair.quiet >= QUIET_FRAMES or not incident.is_shown)
            )
            if is_back and plan.is_logged and plan.state == "closed" and not undoing:
                finding = Finding("mesh", self._candidates_for(plan.line, incident))
                return self._tracker.reopen(incident, finding, monitor.hypotheses.baseline)
        if is_back:
            self._tracker.end(incident, monitor.hypotheses.baseline, self._normal.means)
            self._normal.means.set_aside(plan.since_s)
            if incident.is_shown:
                self._log.undone_s = now_s
            elif undoing and plan.state == "closed" and plan.line not in self._lines:
                return []  # it may be no tie, but a line whose opening the log had lacked, so this one may well show
            if undoing:
                self._log.take(undoing)
                return [*events, self._tell(undoing, UNDONE)]
            if plan.line:  # in place of the entry that is missing
                self._log.taken.append(Switching(now_s, plan.line, OPPOSITE[plan.state]))
            return [self._tell_return(plan, incident.record)]
        if undoing and is_there and not plan.is_warned and now_s - undoing.time_s > FORGOTTEN_S + self._slack_s:
            plan.is_warned = True
            cause = (
                "A switch may be forgotten, or a fuse not put back." if plan.state == "open" else "Check its switch."
            )
            message = f"{_as_logged(undoing)} It still looks {plan.state}. {cause}"
            return [self._say("warning", message, undoing.line, undoing.time_s)]
        return []

    def _candidates_for(self, line: str | None, closing: Opening) -> tuple[Candidate, ...]:
        if (wiring := self._wiring) and (places := wiring.network.places(line)):
            return (name_stretch(wiring, np.array(places), wiring.listed >= 0, MOST_PROBABILITY),)
        return closing.record.latest.candidates

    def _is_still_fed(self, line: str) -> bool:
        """Whether meters report a voltage that the line list has behind this line alone."""
        if not (wiring := self._wiring):
            return False
        is_live = np.isfinite(self._window.clean[self._window.now, : len(wiring.listed)])
        return any(
            (wiring.network.feeds(place, wiring.listed) & is_live).any() for place in wiring.network.places(line)
        )

    def _tell_return(self, plan: Standing, record: Record) -> Event:
        state = OPPOSITE[plan.state]
        if plan.is_logged:
            message = f"Line {plan.line} looks {state} again, and is watched so, but the log has it {plan.state}."
            return self._say("warning", message, plan.line)
        what = f"Line {plan.line} is {state} again" if plan.line else "A line is back in service"
        accepted = f", which undoes the change that was accepted as {record.latest.id}" * bool(record.latest.kind)
        return self._say("info", f"{what}{accepted}. It is watched as before.", plan.line)

    def _explains(self, entry: Switching, incident: Opening | Fault) -> bool:
        latest, onset_s = incident.record.latest, incident.record.onset_s
        if isinstance(incident, Fault):
            is_cut = entry.state == "open" and latest.kind in ("dead", "blackout") and self._is_near(entry, onset_s)
            return is_cut and self._may_feed(entry.line, incident.meters)
        named = {line for each in latest.candidates if each.line for line in (each.line, *each.lines)}
        if entry.line in named:
            return -self._slack_s <= onset_s - entry.time_s <= UNSEEN_S
        is_elsewhere = bool(named) and entry.line in self._lines and entry.state == "open"
        return self._is_near(entry, onset_s) and not (is_elsewhere and latest.candidates[0].probability > 0.9)

    def _may_feed(self, line: str, meters: tuple[str, ...]) -> bool:
        """Whether most of them could have had their supply through this line alone."""
        if line not in self._lines or not (wiring := self._wiring):
            return True
        network, index = wiring.network, wiring.baseline.index
        buses = wiring.buses[[index[name] for name in meters if name in index]]
        is_cut = any(2 * network.feeds(place, buses).sum() > len(buses) for place in network.places(line))
        return is_cut or sum(each.state == "open" for each in self._due) > 1  # it takes two to cut a piece from a loop

    def _is_near(self, entry: Switching, onset_s: float) -> bool:
        return -self._slack_s <= onset_s - entry.time_s <= self._slack_s + LATE_ONSET_FRAMES * self._normal.interval_s

    def _is_over(self, entry: Switching) -> bool:
        return self._window.time_s >= entry.time_s + self._slack_s

    def _standing_for(self, line: str) -> Opening | Fault | None:
        return next((each for each in self._tracker.standing if each.plan and each.plan.line == line), None)

    def _state_of(self, line: str) -> str | None:
        """None if nothing says."""
        if (standing := self._standing_for(line)) and standing.plan:
            return standing.plan.state
        if learned := [each.state for each in self._log.learned if each.line == line]:
            return learned[0]
        listed_line = self._lines.get(line)
        return None if listed_line is None else "open" if listed_line.normally_open else "closed"

    def _plan(self, entry: Switching) -> Standing:
        """The history has the line the other way, then."""
        if not self._standing_for(entry.line) and self._state_of(entry.line) != OPPOSITE[entry.state]:
            self._log.learn(Switching(0.0, entry.line, OPPOSITE[entry.state]))
        return Standing(entry.line, entry.state, entry.time_s, is_logged=True)

    def _tell(self, entry: Switching, more: str, name: EventName = "info") -> Event:
        if self._lines and entry.line not in self._lines:
            more += f" The line list has no line {entry.line}."
        return self._say(name, f"{_as_logged(entry)} {more}", entry.line, entry.time_s)

    def _say(self, name: EventName, message: str, line: str | None, onset_s: float | None = None) -> Event:
        return self._stamp(name, message, reason="switching", lines=(line,) if line else (), onset_s=onset_s)


def _as_logged(entry: Switching) -> str:
    return f"Line {entry.line} is logged as {entry.state} at {when(entry.time_s)} UTC."


def _clear_energy(change: Change) -> float:
    """That a mean of healthy frames stays below."""
    meters = len(change.mean)
    return SHOWN_ENERGY + meters + 4 * float(np.sqrt(2 * meters))
