"""Builds HTML in which any text is plain text: only what `tag` returns is left unescaped."""

import json
from collections.abc import Iterable
from html import escape


class Html(str):
    """Markup that is safe to insert as it is."""


Child = str | Iterable["Child"] | None


def join(*children: Child) -> Html:
    """Concatenate, escaping plain strings, flattening iterables and leaving out None."""
    return Html("".join(_text(child) for child in children if child is not None))


def _text(child: str | Iterable[Child]) -> str:
    if isinstance(child, Html):
        return child
    # A name may hold a lone surrogate, which UTF-8 cannot carry.
    return escape(child).encode(errors="replace").decode() if isinstance(child, str) else join(*child)


def tag(selector: str, /, *children: Child, **attributes: str | float | None) -> Html:
    """`tag("p.note", "text", data_id="7")` is `<p class="note" data-id="7">text</p>`."""
    name, *classes = selector.split(".")
    pairs = {"class": " ".join(classes).strip() or None, **attributes}
    listed = "".join(
        f' {key.replace("_", "-")}="{_text(str(value))}"' for key, value in pairs.items() if value is not None
    )
    return Html(f"<{name}{listed}>" + ("" if name == "input" else f"{join(*children)}</{name}>"))


def card(kind: str, title: str, *children: Child, note: str | None = None) -> Html:
    return tag(f"section.card.{kind}", tag("h3", title), *children, tag("p.note", note) if note else None)


def entry(head: Child, detail: Child, href: str | None = None, *, current: bool = False) -> Html:
    """One item of a list in the side column."""
    parts = (tag("span.head", head), tag("span.detail", detail))
    return tag(
        "li", tag("a", parts, href=href, aria_current="true" if current else None) if href else tag("div", parts)
    )


def to_json(value: object) -> Html:
    """JSON that is also safe inside a script element."""
    return Html(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))
