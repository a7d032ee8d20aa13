"""The frame around the page and the report. Styles and scripts are inline, so neither needs another file."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

from .markup import Child, Html, tag


@cache
def _assets(*names: str) -> Html:
    return Html("".join(files("edge_agent._report").joinpath(name).read_text(encoding="utf-8") for name in names))


def _style() -> Html:
    return _assets("style.css")


def _script() -> Html:
    return _assets("drawing.js", "page.js")


@cache
def content_policy() -> str:
    """The browser runs this style and this script, and talks to nobody but the agent."""
    style, script = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (_style(), _script())
    )
    return (
        f"default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
    )


def document(title: str, *, header: Child, banners: Child, lead: Child, side: Child, main: Child, live: bool) -> str:
    """`lead` and `side` make the side column; on a phone, `main` comes between them."""
    content = tag(
        "div",
        tag("header", tag("h1", "edge-agent"), header),
        tag("div", banners, role="alert"),
        tag("div.columns", tag("nav", lead), tag("main", main), tag("aside", side)),
        id="content",
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{content_policy()}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        + tag("title", title)
        + tag("style", _style())
        + "</head>"
        + tag(
            "body.live" if live else "body",
            tag("p.banner", id="stale", role="alert", hidden=""),
            content,
            tag("script", _script(), type="module"),
        )
        + "</html>\n"
    )
