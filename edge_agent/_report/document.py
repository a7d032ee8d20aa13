"""The frame around the pages and the report. Styles and scripts are inline, so none needs another file."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from .markup import Child, Html, tag


class Look(NamedTuple):
    """Files in the package."""

    styles: tuple[str, ...]
    scripts: tuple[str, ...]
    has_forms: bool = False

    def policy(self) -> str:
        """The browser runs this style and this script, and talks to nobody but the page's own server."""
        return (
            f"default-src 'none'; style-src '{_digest(self.styles)}'; script-src '{_digest(self.scripts)}'; "
            f"connect-src 'self'; img-src data:; base-uri 'none'; form-action '{'self' if self.has_forms else 'none'}'"
        )


LOOK = Look(
    styles=("_report/static/style.css",),
    scripts=("_report/static/drawing.js", "_report/static/live.js", "_report/static/page.js"),
)


@cache
def _assets(names: tuple[str, ...]) -> Html:
    return Html("".join(files("edge_agent").joinpath(name).read_text(encoding="utf-8") for name in names))


@cache
def _digest(names: tuple[str, ...]) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(_assets(names).encode()).digest()).decode()


def document(title: str, *, header: Child, banners: Child, lead: Child, side: Child, main: Child, live: bool) -> str:
    """`lead` and `side` make the side column; on a phone, `main` comes between them."""
    columns = tag("div.columns", tag("nav", lead), tag("main", main), tag("aside", side))
    return shell(title, LOOK, header=header, banners=banners, body=columns, live=live)


def shell(
    title: str, look: Look, *, header: Child, banners: Child, body: Child, live: bool, still: Child = None
) -> str:
    """A refresh leaves `still` as it is."""
    top = tag("header", tag("h1", "edge-agent"), header), tag("div", banners, role="alert")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{look.policy()}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        + tag("title", title)
        + tag("style", _assets(look.styles))
        + "</head>"
        + tag(
            "body.live" if live else "body",
            tag("p.banner", id="stale", role="alert", hidden=""),
            tag("div", top, body, id="content"),
            still,
            tag("script", _assets(look.scripts), type="module"),
        )
        + "</html>\n"
    )
