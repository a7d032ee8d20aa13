"""Which gateways there are, and which of them have fallen silent."""

import math
from dataclasses import replace

from .records import Gateway
from .store import Store

CALL_AGAIN_S = 15.0  # after the first call of a connection, whose answers may overtake the broker's backlog
CALL_EVERY_S = 300.0
QUIET_S = 2 * 3600.0 + 300  # for an agent that hears no roll call: its status changes with each frame, hourly at worst


class Roll:
    """Silence counts only while the overview listens."""

    def __init__(self, store: Store, offline_after_s: float) -> None:
        self._store, self._offline_after_s = store, offline_after_s
        self.gateways = {gateway.name: gateway for gateway in store.gateways()}
        self.start_over(math.inf)

    def start_over(self, now_s: float) -> None:
        """On each new connection."""
        self._listening_s = self._call_at_s = now_s
        self._unanswered_s: dict[str, float] = {}  # by agent, the first call that it has left unanswered

    def take(self, status: Gateway, *, retained: bool) -> bool:
        """Whether it is news. A retained "online" may be a dead agent's, so it ends no silence."""
        known = self.gateways.get(status.name)
        if known and known.state != "online" and (status.state == "offline" or (retained and known.state != "offline")):
            return False
        if known and status.state == "offline":
            status = replace(known, state="offline", heard_s=known.heard_s if retained else status.heard_s)
        elif known and retained:
            status = replace(status, heard_s=known.heard_s)
        if not retained:
            self._unanswered_s.pop(status.name, None)
        self._put(status)
        return True

    def is_call_due(self, now_s: float) -> bool:
        return now_s >= self._call_at_s

    def called(self, now_s: float) -> None:
        is_first = self._call_at_s == self._listening_s
        self._call_at_s = now_s + (CALL_AGAIN_S if is_first else CALL_EVERY_S)
        self._unanswered_s = dict.fromkeys(self.gateways, now_s) | self._unanswered_s

    def lost(self, now_s: float) -> list[Gateway]:
        """Those that have been away for longer than a restart takes."""
        found = []
        for gateway in self.gateways.values():
            away_s = now_s - max(gateway.heard_s, self._listening_s)
            if gateway.state == "online":
                unanswered_s = now_s - self._unanswered_s.get(gateway.name, now_s)
                if away_s > QUIET_S or (gateway.answers_roll_call and unanswered_s > 2 * self._offline_after_s):
                    found.append(self._put(replace(gateway, state="silent")))
            elif gateway.state != "retired" and away_s > self._offline_after_s:
                found.append(gateway)
        return found

    def retire(self, name: str) -> None:
        self._put(replace(self.gateways[name], state="retired", feeders={}, problems=()))

    def _put(self, gateway: Gateway) -> Gateway:
        self.gateways[gateway.name] = gateway
        self._store.put_gateway(gateway)
        return gateway
