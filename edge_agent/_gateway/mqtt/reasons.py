"""Why a broker would not have the agent, in words for an operator."""

import ssl

from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

NO_ANSWER = (
    "The broker did not answer the login. It may want TLS, a client certificate or another MQTT version; "
    "one that retains nothing or has no QoS 1 can say so only in MQTT 5."
)
REISSUE = (
    "printf 'basicConstraints=critical,CA:TRUE\\nkeyUsage=critical,keyCertSign,cRLSign\\nsubjectKeyIdentifier=hash' | "
    "openssl x509 -in ca.crt -signkey ca.key -days 3650 -clrext -extfile /dev/stdin -out new-ca.crt"
)
_ABOUT_LOGIN = ("Bad user name or password", "Not authorized", "Bad authentication method")
_STRICT_CHECKS = range(78, 95)  # OpenSSL's codes for what only X509_V_FLAG_X509_STRICT looks at


def is_silent(reason: ReasonCode | None) -> bool:
    """paho gives this reason to a socket that just closes."""
    return reason is None or reason == "Unspecified error"


def quoted(reason: ReasonCode, properties: Properties | None) -> str:
    words = [
        f'"{text:.200}"' for name in ("ReasonString", "ServerReference") if (text := getattr(properties, name, ""))
    ]
    return ", ".join([str(reason), *words])


def refused_login(reason: ReasonCode, words: str) -> str:
    advice = " Check the user name, password and access rules." if str(reason) in _ABOUT_LOGIN else ""
    return f"The broker refused the connection: {words}.{advice}"


def refused_filters(refused: dict[str, ReasonCode]) -> str:
    def is_rule(reason: ReasonCode) -> bool:
        return is_silent(reason) or reason == "Not authorized"

    names = (topic if is_rule(reason) else f"{topic} ({reason})" for topic, reason in refused.items())
    advice = " Check its access rules." if any(map(is_rule, refused.values())) else ""
    return f"The broker refuses to deliver {', '.join(names)}.{advice}"


def shared_id(client_id: str) -> str:
    return (
        "The broker keeps closing the connection. Most likely another agent uses the client id "
        f"{client_id!r} and takes some of this one's readings: give each agent its own name."
    )


def untrusted(error: ssl.SSLCertVerificationError) -> str:
    advice = "Check ca_file and url."
    if error.verify_code in _STRICT_CHECKS:
        advice = (
            "From 3.13 on, Python wants the extensions of RFC 5280, which older recipes leave out. If it is the "
            "authority that lacks them, issue it again with its own key and name, and use that as ca_file: "
            f"{REISSUE}"
        )
    return f"The broker's certificate is not trusted: {error.verify_message}. {advice}"
