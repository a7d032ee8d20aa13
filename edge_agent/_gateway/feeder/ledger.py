"""What has been said of a feeder, so that each incident is opened once and closed once.

The detector is mostly the only one to speak, and then its events pass as they are. But a preview may have told an
incident hours before the detector gets there, and after a rewind the detector goes over frames for a second time.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent._detection.incidents.news import is_same_news
from edge_agent._detection.stamp import event_id
from edge_agent._detection.switching.log import SLACK_S
from edge_agent._types.events import (
    CLOSING,
    OPENING,
    Event,
    EventName,
    Signature,
    has_spread,
    most_urgent_first,
    urgency,
)
from edge_agent._types.frame import Frame
from edge_agent._types.grid import Switching
from edge_agent._types.views import IncidentView, Status
from edge_agent._words import listed

DANGERS = ("overvoltage", "undervoltage")  # the only warnings that a preview may give
SAME_ONSET_FRAMES = 16  # by which other readings of one incident may move its onset
UPGRADE_ONSET_FRAMES = 8  # by which a newer detector may move it, with the same readings
CONFIRMING_FRAMES = 32  # in which all the readings must bear out what some of them showed
FALSE_ALARMS_KEPT = 20


@dataclass
class Told:
    latest: Event  # its id is the one that was published
    opened_s: float
    names: list[str]  # the ids that detectors have given it
    closed: Event | None = None
    is_confirmed: bool = True  # the detector knows it
    withheld: Event | None = None  # news from before `latest`, which may be out of date
    is_disputed: bool = False  # it was closed, but the detector has it open
    acknowledged: Event | None = None  # with the kind and the meters that were taken on; None once it is worse

    @property
    def is_inherited(self) -> bool:
        """From a state that is lost. This detector may never have seen the line whole, so its silence says nothing."""
        return not self.names


@dataclass
class Ledger:
    incidents: list[Told] = field(default_factory=list)
    through_s: float = 0.0  # the detector's newest frame, before any rewind
    previewed: list[Event] = field(default_factory=list)  # warnings that the detector has yet to reach
    troubles: list[Event] | None = None  # those that were open at a rewind, until the detector has caught up
    was_learning: bool = False  # at that rewind
    false_alarms: int = 0
    dismissed: list[Event] = field(default_factory=list)  # the last of them

    @classmethod
    def of(cls, views: tuple[IncidentView, ...], time_s: float | None) -> "Ledger":
        """For a detector that has been the only one to speak."""
        return cls(
            [Told(each.latest, each.opened.time_s, [each.latest.id], each.closed) for each in views], time_s or 0
        )

    def anew(self, incidents: list[Told]) -> "Ledger":
        """For a detector that starts over."""
        return Ledger(incidents, false_alarms=self.false_alarms, dismissed=self.dismissed)

    @property
    def open(self) -> tuple[Event, ...]:
        return most_urgent_first(each.latest for each in self.incidents if not each.closed)

    @property
    def is_in_step(self) -> bool:
        """Whether there is nothing to follow up."""
        return self.troubles is None and not any(
            each.withheld or each.is_disputed or not (each.is_confirmed or each.closed) for each in self.incidents
        )

    def find(self, name: str) -> Told | None:
        """By any of its ids."""
        return next((each for each in reversed(self.incidents) if name in (each.latest.id, *each.names)), None)

    def tell(self, events: list[Event], time_s: float, interval_s: float) -> list[Event]:
        """What is news of one frame's events."""
        news = self._news(events, interval_s, is_preview=False)
        self.through_s = max(self.through_s, time_s)
        return news

    def tell_between_frames(self, events: list[Event], interval_s: float) -> list[Event]:
        """What is news of the detector's answer to a switching log, which bears the time of a frame that was told."""
        news = []
        for event in events:
            news += self._of_incident(event, interval_s) if event.event in (*OPENING, *CLOSING) else [event]
        return news

    def tell_preview(self, events: list[Event], time_s: float, interval_s: float, status: Status) -> list[Event]:
        """What is news of a preview's events. Without any, nothing changes. `status` is the detector's own."""
        trial = deepcopy(self)
        news = trial._news(events, interval_s, is_preview=True) + trial._catch_up(time_s)
        if news:
            still_open = {event.id for event in status.incidents}
            for place, told in enumerate(trial.incidents):  # a preview confirms nothing
                told.is_confirmed = place < len(self.incidents) and self.incidents[place].is_confirmed
                told.is_disputed = bool(told.closed and told.is_confirmed and still_open & {*told.names})
            self.incidents, self.previewed, self.was_learning = trial.incidents, trial.previewed, trial.was_learning
        return news

    def follow_up(self, status: Status, feeder: str, test: bool, switchings: Sequence[Switching]) -> list[Event]:
        """After each of the detector's frames, unless it `is_in_step`."""
        time_s, patience_s = status.time_s or 0.0, CONFIRMING_FRAMES * (status.interval_s or 0)
        news, claimed = self._catch_up(time_s), {name for event in status.incidents for name in event.meters}
        for told in self.incidents[:]:
            if told.closed and told.is_disputed and time_s > told.closed.time_s + patience_s:
                news += self._reopen(told, status)
            is_alone = not (told.closed or told.is_confirmed or told.is_inherited or claimed & {*told.latest.meters})
            if is_alone and time_s > told.latest.time_s + patience_s:
                news.append(self._withdraw(told, status, switchings))
        if self.troubles is not None and time_s >= self.through_s:
            news += self._settle_troubles(status, feeder, test)
        return news

    def acknowledge(self, incident: str, signature: Signature, time_s: float) -> list[Event]:
        for told in self.incidents:
            if not told.closed and told.latest.id == incident:
                message = f"{signature.by} has taken the incident. It stays open."
                told.acknowledged = _remark(told.latest, "acknowledged", None, time_s, message, signature)
                told.latest = replace(told.latest, signature=signature)
                return [told.acknowledged]
        return []

    def accept(self, incident: str | None, reason: str, signature: Signature | None, time_s: float) -> list[Event]:
        """An operator closes this incident, or all but the critical. Each is disputed until the detector follows."""
        news, who = [], (signature and signature.by) or "An operator"
        what = "closed it as a false alarm" if reason == "false" else "accepted the change as the new normal"
        for told in self.incidents:
            said = told.latest
            if told.closed or incident not in (None, said.id):
                continue
            if incident is None and said.severity == "critical":
                news.append(_still_open(said, max(time_s, said.time_s)))
                continue
            news.append(self._close(told, "accepted", reason, time_s, f"{who} has {what}.", signature))
            told.is_disputed = True
            if reason == "false":
                self.false_alarms += 1
                self.dismissed = [*self.dismissed, news[-1]][-FALSE_ALARMS_KEPT:]
        return news

    def was_accepted(self, name: str, by_s: float) -> bool:
        """By an operator."""
        told = self.find(name)
        return bool(told and told.closed and told.closed.reason in ("operator", "false") and told.closed.time_s <= by_s)

    def was_false(self, name: str) -> bool:
        told = self.find(name)
        return bool(told and told.closed and told.closed.reason == "false")

    def end_dispute(self, name: str) -> None:
        if told := self.find(name):
            told.is_disputed = False

    def keep_ids(self, published: Mapping[str, float], interval_s: float) -> bool:
        """Give open incidents the ids that were `published` with about their onsets. Returns whether any changed."""
        unmatched = {told.latest.id: told for told in self.incidents if not told.closed}
        orphans = {name: onset_s for name, onset_s in published.items() if unmatched.pop(name, None) is None}
        has_changed = False
        for name, onset_s in orphans.items():
            apart_s = {key: abs((told.latest.onset_s or 0) - onset_s) for key, told in unmatched.items()}
            if apart_s and min(apart_s.values()) <= UPGRADE_ONSET_FRAMES * interval_s:
                told = unmatched.pop(min(apart_s, key=apart_s.__getitem__))
                told.latest, has_changed = replace(told.latest, id=name), True
        return has_changed

    def rewind(self, before: Status, to: Status) -> None:
        """From the detector's status to an earlier one."""
        still_open = {event.id for event in to.incidents}
        for told in self.incidents:
            was_over = told.closed is not None and told.closed.time_s <= (to.time_s or 0)
            told.is_confirmed, told.withheld = was_over or bool(still_open & {*told.names}), None
            told.is_disputed = False
        if self.troubles is None:
            self.troubles, self.was_learning = _troubles(before), before.state == "learning"

    @property
    def inherited(self) -> list[Told]:
        return [told for told in self.incidents if told.is_inherited and not told.closed]

    def inherit(self, event: Event, since_s: float) -> bool:
        """An incident that was told by a state that is lost. False if one that opened after `since_s` is the same."""
        for told in self.incidents:
            said = told.latest
            is_same = {*said.meters} & {*event.meters} or (said.kind == event.kind and not event.meters)
            if is_same and told.opened_s > since_s and not told.is_inherited:
                return False
        taken = event if event.signature else None
        self.incidents.append(Told(event, event.onset_s or event.time_s, [], is_confirmed=False, acknowledged=taken))
        return True

    def see_supply(self, frame: Frame) -> list[Event]:
        """Voltage at its meters ends an inherited loss of supply, which takes no baseline to see."""
        news = []
        for told in self.inherited:
            said = told.latest
            if said.kind in ("dead", "blackout") and frame.time_s > said.time_s:
                volts = frame.volts[np.isin(frame.meters, said.meters or frame.meters)]
                if 2 * (volts > 0).sum() > len(said.meters) and not (volts == 0).any():
                    news.append(self._close(told, "restored", None, frame.time_s, "Its meters have voltage again."))
        return news

    def disown(self) -> None:
        """Another detector takes over."""
        for told in self.incidents:
            told.names = told.names if told.closed else []

    def set_back(self, time_s: float) -> None:
        """What was told of later times than this bore wrong dates."""

        def redated(event: Event) -> Event:
            return replace(
                event, time_s=min(event.time_s, time_s), onset_s=event.onset_s and min(event.onset_s, time_s)
            )

        for told in self.incidents:
            told.latest, told.closed = redated(told.latest), told.closed and redated(told.closed)
            told.opened_s = min(told.opened_s, time_s)
        self.through_s, self.previewed = min(self.through_s, time_s), [*map(redated, self.previewed)]

    def forget(self, before_s: float) -> None:
        self.incidents = [
            each for each in self.incidents if not each.closed or each.is_disputed or each.closed.time_s >= before_s
        ]
        self.previewed = [each for each in self.previewed if each.time_s >= before_s]

    def _news(self, events: list[Event], interval_s: float, *, is_preview: bool) -> list[Event]:
        news = []
        for event in events:
            if event.event in (*OPENING, *CLOSING):
                news += self._of_incident(event, interval_s)
            elif self._is_news(event, is_preview):
                news.append(event)
                if is_preview:
                    self.previewed.append(event)
        return news

    def _catch_up(self, time_s: float) -> list[Event]:
        """What was withheld, once the speaker has seen as much as whoever spoke last."""
        news = []
        for told in self.incidents:
            if (event := told.withheld) and time_s >= told.latest.time_s:
                news += self._of_known(told, replace(event, time_s=told.latest.time_s))
        return news

    def _withdraw(self, told: Told, status: Status, switchings: Sequence[Switching]) -> Event:
        """The detector has passed it without an alarm, perhaps for an entry that was logged after the preview."""
        time_s, onset_s = status.time_s or 0.0, told.latest.onset_s or told.opened_s
        for entry in switchings:
            if abs(entry.time_s - onset_s) <= SLACK_S + (status.interval_s or 0):
                return self._close(told, "accepted", "switching", time_s, f"Line {entry.line} was switched by plan.")
        message = "The alarm is withdrawn: the readings that came later do not bear it out."
        return self._close(told, "restored", "withdrawn", time_s, message)

    def _close(
        self, told: Told, name: EventName, reason: str | None, time_s: float, message: str, by: Signature | None = None
    ) -> Event:
        told.closed, told.withheld = _remark(told.latest, name, reason, time_s, message, by), None
        return told.closed

    def _of_incident(self, event: Event, interval_s: float) -> list[Event]:
        told = self.find(event.id) or (self._alike(event, interval_s) if event.event == "outage" else None)
        if told is None:
            if event.event in OPENING:
                self.incidents.append(Told(event, event.time_s, [event.id]))
            return [event]
        if event.event == "outage":
            told.is_confirmed, told.names = True, [*dict.fromkeys([*told.names, event.id])]
        return self._of_known(told, event)

    def _of_known(self, told: Told, event: Event) -> list[Event]:
        if told.closed:
            told.is_disputed = event.event in OPENING
            return []
        if event.time_s < told.latest.time_s:
            told.withheld = event
            return []
        is_repeat = event.event == "outage" or event.time_s == told.latest.time_s or event.id != told.latest.id
        event, told.withheld = replace(event, id=told.latest.id), None
        if event.event in CLOSING:
            told.closed = event
        elif is_repeat and is_same_news(told.latest, event):
            return []
        else:
            if (taken := told.acknowledged) and _is_worse(event, taken):
                told.acknowledged = None
                event = replace(event, message=f"{event.message} It is worse than when it was acknowledged.")
            signature = told.acknowledged.signature if told.acknowledged else None
            event = told.latest = replace(event, event="update", signature=signature)
        return [event]

    def _alike(self, event: Event, interval_s: float) -> Told | None:
        """The incident that this one was, as seen with other readings."""
        onset_s, slack_s, ranked = event.onset_s or event.time_s, SAME_ONSET_FRAMES * interval_s, []
        for place, told in enumerate(self.incidents):
            said = told.latest
            apart_s, shared = abs((said.onset_s or told.opened_s) - onset_s), bool({*said.meters} & {*event.meters})
            is_within = told.opened_s <= onset_s < (told.closed.time_s if told.closed else onset_s + 1)
            is_after = told.closed is not None and onset_s >= told.closed.time_s
            is_elsewhere = said.meters and event.meters and not shared
            fits = apart_s <= slack_s or (is_within and (shared or said.kind == event.kind))
            if fits and not (told.is_confirmed or is_after or is_elsewhere):
                ranked.append((not shared, said.kind != event.kind, apart_s, place))
        return self.incidents[min(ranked)[-1]] if ranked else None

    def _reopen(self, told: Told, status: Status) -> list[Event]:
        """An all-clear that some of the readings gave, and that all of them contradict, must not stand."""
        told.is_disputed = False
        for event in status.incidents:
            if (
                event.id in told.names
                and told.closed
                and (told.closed.event == "restored" or told.closed.reason == "switching")
            ):
                time_s = status.time_s or event.time_s
                again = replace(event, event="outage", id=event_id(time_s, event.id), time_s=time_s)
                self.incidents.append(Told(again, time_s, [event.id]))
                return [again]
        return []

    def _is_news(self, event: Event, is_preview: bool) -> bool:
        meters = {*event.meters}
        if event.time_s <= self.through_s:
            is_news = self.was_learning and event.event == "armed"
            self.was_learning &= not is_news
            return is_news
        if event.reason in DANGERS:
            said = {name for each in self.previewed if each.reason == event.reason for name in each.meters}
            if not is_preview:
                self.previewed = [each for each in self.previewed if not meters & {*each.meters}]
            return not meters <= said
        if event.reason in ("silence", "silent") and meters:  # the logs of a dead section end before its last gasps
            return not is_preview and not meters <= {name for each in self.open for name in each.meters}
        return not is_preview

    def _settle_troubles(self, status: Status, feeder: str, test: bool) -> list[Event]:
        told = {(name, event.reason) for event in self.troubles or () for name in event.meters}
        now, time_s, self.troubles = _troubles(status), status.time_s or 0.0, None
        news = [event for event in now if any((name, event.reason) not in told for name in event.meters)]
        if well := tuple(sorted({name for name, _ in told} - {name for event in now for name in event.meters})):
            name, message = event_id(time_s, feeder, test, well), f"Readings from {listed(well)} have come, late."
            news.append(
                Event(event="meter_ok", id=name, feeder=feeder, time_s=time_s, message=message, meters=well, test=test)
            )
        return news


def _remark(
    latest: Event, name: EventName, reason: str | None, time_s: float, message: str, by: Signature | None
) -> Event:
    """On an incident, by another than the detector."""
    time_s = max(time_s, latest.time_s)
    return replace(latest, event=name, reason=reason, time_s=time_s, message=message, posterior=None, signature=by)


def _still_open(latest: Event, time_s: float) -> Event:
    """The detector's own warning would bear its id for the incident, and it may not have come so far."""
    what, meters = (latest.kind or "").replace("_", " "), latest.meters
    message = f"Incident {latest.id} ({what}) is a danger to people, and stays open. It can be accepted only by its id."
    name = event_id(time_s, latest.feeder, latest.test, "warning", "still_open", meters)
    return Event(
        event="warning",
        id=name,
        feeder=latest.feeder,
        time_s=time_s,
        message=message,
        reason="still_open",
        meters=meters,
    )


def _is_worse(now: Event, then: Event) -> bool:
    return urgency(now)[0] < urgency(then)[0] or has_spread(len(now.meters), len(then.meters))


def _troubles(status: Status) -> list[Event]:
    return [*status.troubles, *(event for event in status.warnings if event.reason in ("silence", *DANGERS))]
