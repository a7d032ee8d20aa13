"""Picks the command, and turns expected failures into a message and an exit status.

A command is a module with `configure(parser)` and `run(args) -> int`. Only the chosen one is imported,
so the daemon never loads the simulator. The simulator's commands keep their arguments in a module apart, and are
imported only to run: their help needs no extra.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from edge_agent._errors import InputError

COMMANDS = {
    "demo": ("_sim.commands.demo", "cut a simulated line and watch the agent find it"),
    "replay": ("_cli.replay", "find the outages in a file of readings"),
    "fit": ("_cli.fit", "turn healthy history into a model, and report the data's quality"),
    "assess": ("_cli.assess", "say what the agent would find on a feeder, from its history"),
    "run": ("_cli.run", "watch meters over MQTT and publish alerts"),
    "check": ("_cli.check", "validate a configuration file"),
    "status": ("_cli.control.status", "show what an agent is doing"),
    "acknowledge": ("_cli.control.acknowledge", "say who has taken an incident"),
    "dismiss": ("_cli.control.dismiss", "close an incident as a false alarm"),
    "accept": ("_cli.control.accept", "take a lasting change as the new normal"),
    "switch": ("_cli.control.switch", "log planned switching, so that it raises no alarm"),
    "relearn": ("_cli.control.relearn", "forget a feeder's baseline and learn it anew"),
    "overview": ("_cli.overview", "show the incidents of all agents on one page, and notify people"),
    "fleet": ("_cli.fleet", "replay an archive of many feeders in parallel"),
    "lines": ("_sim.commands.lines", "make a line list from a pandapower, CGMES or OpenDSS model"),
    "simulate": ("_sim.commands.simulate", "play a feeder's meters to a file or to MQTT"),
    "hil": ("_sim.commands.hil", "test a running agent with simulated meters"),
    "study": ("_sim.commands.study", "measure detection and location by simulation"),
}
EXTRA_OF_PACKAGE = {
    **dict.fromkeys(
        ("pandapower", "pandas", "power_grid_model", "simbench", "networkx", "matplotlib", "amqtt", "dss"),
        "sim",
    ),
    **dict.fromkeys(("openpyxl", "pyarrow"), "files"),
    **dict.fromkeys(("dask", "distributed"), "cluster"),
    "apprise": "overview",
}


def _version() -> str:
    from importlib.metadata import version  # slow to import, and no command needs it

    return f"edge-agent {version('edge-agent')}"


def _dispatch(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="edge-agent", description="Finds broken power lines from smart-meter voltage magnitudes."
    )
    parser.add_argument("--version", action="version", version=_version() if argv and argv[0] not in COMMANDS else "")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if argv and argv[0] == name:
            if module_name.startswith("_sim."):
                getattr(import_module("edge_agent._sim.commands.arguments"), name)(command)
                command.description = f'{command.description} Needs the "sim" extra.'
            else:
                import_module(f"edge_agent.{module_name}").configure(command)
            command.set_defaults(_module=module_name)
    args = parser.parse_args(argv)
    if "_module" not in args:
        parser.print_help(sys.stderr)
        return 2
    return import_module(f"edge_agent.{args._module}").run(args)


def _extra_that_raised(error: ImportError) -> str | None:
    from traceback import walk_tb

    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in walk_tb(error.__traceback__))
    return next(filter(EXTRA_OF_PACKAGE.__contains__, packages), None)


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small, and a gateway's other cores have other work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return _dispatch(sys.argv[1:] if argv is None else argv)
    except ModuleNotFoundError as error:
        extra = EXTRA_OF_PACKAGE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        problem = (
            f'this needs {error.name}; install edge-agent with its "{extra}" extra, as in pip install ".[{extra}]"'
        )
    except ImportError as error:  # as when pip has paired a new pyarrow with NumPy 1
        if not (package := _extra_that_raised(error)):
            raise
        problem = f"{package} cannot be loaded ({error}); upgrade it together with NumPy"
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 141
    except InputError as error:
        problem = str(error)
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except KeyboardInterrupt:
        return 130
    print(f"edge-agent: {problem}", file=sys.stderr)
    return 2
