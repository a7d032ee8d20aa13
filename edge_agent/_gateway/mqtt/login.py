"""What to ask of the broker at the next try: the best that it has not turned down."""

from paho.mqtt.reasoncodes import ReasonCode

FIRST_PATIENCE_S = 2.0


class Login:
    def __init__(self, mqtt_version: str, most_patience_s: float) -> None:
        self._wanted, self._most_patience_s = mqtt_version, most_patience_s
        self._has_spoken5 = False
        self.start_over()

    def start_over(self) -> None:
        """After a connection has ended. The broker may have been changed."""
        self.version5 = self._wanted != "3.1.1"
        self.will_qos, self.will_retain = 1, True
        self.patience_s = FIRST_PATIENCE_S
        self._has_had_second_chance = False

    @property
    def is_finding_version(self) -> bool:
        return self._wanted == "auto" and not self._has_spoken5

    def keeps(self) -> bool:
        """On an accepted login. MQTT 5 may have failed only because the broker was not up yet, so it is tried again."""
        self._has_spoken5 |= self.version5
        if not self.is_finding_version or self._has_had_second_chance:
            return True
        self.version5 = self._has_had_second_chance = True
        return False

    def gives_way(self, reason: ReasonCode) -> bool:
        """On a refused login: whether there is less to ask for."""
        if reason == "Unsupported protocol version" and self._wanted == "auto" and self.version5:
            self.version5, self._has_spoken5, self._has_had_second_chance = False, False, True
        elif reason == "Retain not supported" and self.will_retain:
            self.will_retain = False
        elif reason == "QoS not supported" and self.will_qos:
            self.will_qos = 0
        else:
            return False
        return True

    def unanswered(self) -> None:
        """That is how some brokers treat a version that they do not know."""
        if not self.is_finding_version:
            return
        if not self.version5:
            self.patience_s, self._has_had_second_chance = min(2 * self.patience_s, self._most_patience_s), False
        self.version5 = not self.version5
