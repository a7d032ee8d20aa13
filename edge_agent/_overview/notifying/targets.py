"""One address that Apprise delivers to. Any part of it may be a secret, even the host, so none is ever shown."""

import logging
import re

from edge_agent._errors import InputError

from .letters import Letter

WEBHOOKS = ("json", "xml", "form")
_CAUSES = {
    r"error=(\d{3})\b": "it answered with the status {}",
    r"(?i)connection error|timed? ?out": "no connection",
    r"(?i)authentication": "it refused the login",
}


class Target:
    def __init__(self, name: str, url: str) -> None:
        import apprise  # an overview that notifies nobody runs without it

        # Their logs may quote an address.
        for library in ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib"):
            logging.getLogger(library).propagate = False
            logging.getLogger(library).addHandler(logging.NullHandler())
        asset = apprise.AppriseAsset(async_mode=False)
        asset.app_id = asset.app_desc = "edge-agent"
        try:
            service = apprise.Apprise.instantiate(url.strip(), asset=asset)
        except Exception:  # its parsers let some errors out, and those may quote the address
            service = None
        if service is None:
            raise InputError(
                f"Apprise cannot use the address of the target {name!r}. It must look like json://HOST:PORT/PATH for "
                "a webhook (jsons:// with TLS), or mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS for e-mail"
            )
        self._apprise = apprise.Apprise(service, asset=asset)
        self.service = str(service.service_name)
        self.is_webhook = url.strip().partition(":")[0].lower().removesuffix("s") in WEBHOOKS
        self.most_chars, self._has_title = service.body_maxlen, service.title_maxlen > 0

    def send(self, letter: Letter) -> str | None:
        """Blocks. Returns why it failed."""
        title, complaints = letter.title * self._has_title, list[str]()
        try:
            done = self._apprise.notify(
                letter.body,
                title,
                letter.tone,
                body_format="text",
                log_callback=lambda entry, _service: complaints.append(entry.message),
                log_level=logging.WARNING,
            )
        except Exception as error:
            return f"Apprise raised {type(error).__name__}"
        return None if done else _cause("\n".join(complaints))


def _cause(complaints: str) -> str:
    """In words of our own, since Apprise's name the host."""
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, complaints):
            return cause.format(*found.groups())
    return "it did not take the message"
