import io

from edge_agent import Candidate, Event
from edge_agent._cli.console import Progress, describe


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_an_event_is_described_and_names_cannot_steer_the_terminal():
    candidates = (
        Candidate(between=("m1", "\x1b[2J"), probability=0.93, line="L4"),
        Candidate(between=("m1", "m2"), probability=0.07),
    )
    event = Event(event="outage", id="i", feeder="f", time_s=900, message="Out.", kind="mesh", candidates=candidates)
    assert describe(event).splitlines() == [
        "1970-01-01 00:15 UTC  OUTAGE         Out.",
        " " * 23 + "93%  L4 between m1 and \\x1b[2J",
        " " * 24 + "7%  between m1 and m2",
    ]


def test_the_bar_is_drawn_on_a_terminal_and_wiped_after(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with Progress("working") as bar:
        bar.update(0.5)
        bar.print("news")
    assert f"\rworking {'#' * 15}{' ' * 15}  50%" in terminal.getvalue()
    assert terminal.getvalue().endswith(" " * 44 + "\r")
    assert capsys.readouterr().out == "news\n"
