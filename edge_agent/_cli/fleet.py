"""edge-agent fleet: replay, or assess, for each feeder of an archive, in parallel."""

import json
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from edge_agent._assessment import ranking
from edge_agent._assessment.assessment import Plan, assess
from edge_agent._assessment.figures import Assessment
from edge_agent._assessment.summary import as_json
from edge_agent._cluster import map_tasks
from edge_agent._detection.setup import Setup
from edge_agent._errors import InputError
from edge_agent._readings.columns.layout import FileOptions
from edge_agent._readings.exports.files import Recording
from edge_agent._readings.formats.folders import LINE_LIST_STEM, SWITCHING_STEM, is_line_list, table_files
from edge_agent._readings.formats.unpack import is_table_file, stem
from edge_agent._readings.lists.lines import read_lines, spelt_like
from edge_agent._readings.lists.meters import read_meters
from edge_agent._readings.lists.outage_log import OutageLog
from edge_agent._readings.lists.switching import SwitchingLog, is_log
from edge_agent._types.events import CLOSING, OPENING, Event
from edge_agent._types.grid import Line, Meter, Switching
from edge_agent._types.settings import Settings
from edge_agent._words import count

from . import options
from .assess import add_rehearsal_options, plan_from
from .console import Progress, describe, printable
from .replay import Replay

METER_TABLE_STEM, OUTAGE_LOG_STEM = "meters", "outages"


@dataclass(frozen=True, kw_only=True)
class Job:
    feeder: str
    path: Path  # a file of readings, or a folder of them
    file_options: FileOptions
    interval_s: float | None
    settings: Settings
    learn_until_s: float | None


@dataclass(frozen=True, kw_only=True)
class Inputs:
    recording: Recording
    grid: tuple[Line, ...]
    meters: tuple[Meter, ...]
    switching: list[Switching]
    outage_logs: list[Path]
    notes: list[str]


@dataclass(frozen=True)
class Outcome:
    events: list[Event]
    notes: list[str]
    summary: str  # or what went wrong
    failed: bool = False


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "archive",
        type=Path,
        metavar="FOLDER",
        help="holds a file for each feeder, or a folder: readings, and perhaps its lines, meters, power and switching",
    )
    parser.add_argument("--json", action="store_true", help="write events as JSON, one a line, and all else to stderr")
    parser.add_argument("--assess", action="store_true", help="assess each feeder, and rank where a pilot pays most")
    options.add_learning_options(parser)
    add_rehearsal_options(parser)
    options.add_cluster_options(parser)
    options.add_format_options(parser)


def run(args: Namespace) -> int:
    jobs = [
        Job(
            feeder=feeder,
            path=path,
            file_options=options.file_options_from(args),
            interval_s=args.interval,
            settings=options.settings_from(args),
            learn_until_s=options.learn_until_from(args),
        )
        for feeder, path in _feeders(args.archive).items()
    ]
    return (_assess_all if args.assess else _replay_all)(jobs, args)


def _assess_all(jobs: list[Job], args: Namespace) -> int:
    with Progress(f"assessing {count(len(jobs), 'feeder')}") as bar:
        task = partial(assess_feeder, plan_from(args))
        outcomes = map_tasks(task, jobs, scheduler=args.scheduler, workers=args.workers, progress=bar.update)
    for _, notes in outcomes:
        print(*(printable(note) + "\n" for note in notes), sep="", end="", file=sys.stderr)
    ranked = ranking.ranked(assessment for assessment, _ in outcomes if assessment)
    print(*map(printable, ranking.table(ranked)), sep="\n", file=sys.stderr if args.json else sys.stdout)
    for rank, assessment in enumerate(ranked if args.json else (), 1):
        print(json.dumps({"rank": rank} | as_json(assessment), allow_nan=False))
    return 1 if len(ranked) < len(jobs) else 0


def assess_feeder(plan: Plan, job: Job) -> tuple[Assessment | None, list[str]]:
    """And the lines for standard error."""
    try:
        inputs = _inputs(job)
        logs = [OutageLog(path, replace(job.file_options, feeder=job.feeder)) for path in inputs.outage_logs]
        entries = [entry for log in logs for entry in log.entries] if logs else None
        assessment = assess(list(inputs.recording), _setup(job, inputs), plan, entries)
    except (InputError, OSError) as error:
        return None, [f"{job.feeder}: not assessed: {error}"]
    notes = [*inputs.notes, *(note for log in logs for note in log.notes)]
    return assessment, [f"note: {note}" for note in (*notes, *(f"{job.feeder}: {each}" for each in assessment.notes))]


def _replay_all(jobs: list[Job], args: Namespace) -> int:
    with Progress(f"replaying {count(len(jobs), 'feeder')}") as bar:
        outcomes = map_tasks(replay_feeder, jobs, scheduler=args.scheduler, workers=args.workers, progress=bar.update)
    prose = sys.stderr if args.json else sys.stdout
    for job, outcome in zip(jobs, outcomes, strict=True):
        for note in outcome.notes:
            print(printable(f"note: {note}"), file=sys.stderr)
        print(printable(f"{job.feeder}: {outcome.summary}"), file=sys.stderr if outcome.failed else prose)
        for event in outcome.events:
            if args.json:
                print(event.to_json())
            elif event.event in (*OPENING, *CLOSING, "warning"):
                print("  " + describe(event).replace("\n", "\n  "))
    outages = sum(event.event == "outage" for outcome in outcomes for event in outcome.events)
    failures = sum(outcome.failed for outcome in outcomes)
    verdict = f"{count(outages, 'outage')} on {count(len(jobs) - failures, 'feeder')}"
    print(f"\n{verdict}; {failures} could not be replayed." if failures else f"\n{verdict}.", file=prose)
    return 1 if failures else 0


def replay_feeder(job: Job) -> Outcome:
    """One feeder's bad file must not cost the others' results."""
    try:
        inputs = _inputs(job)
        replay = Replay(inputs.recording, _setup(job, inputs))
        events = [event for events in replay for event in events]
        replay.check_learned()
    except (InputError, OSError) as error:
        return Outcome([], [], f"not replayed: {error}", failed=True)
    return Outcome(events, inputs.notes, " ".join(replay.summary()))


def _setup(job: Job, inputs: Inputs) -> Setup:
    return Setup(
        feeder=job.feeder,
        settings=job.settings,
        grid=spelt_like(inputs.grid, inputs.recording.meters),
        meters=inputs.meters,
        switching=inputs.switching,
        learn_until_s=job.learn_until_s,
    )


def _inputs(job: Job) -> Inputs:
    beside = sorted(job.path.iterdir()) if job.path.is_dir() else []
    lists = [path for path in beside if is_line_list(path)]
    grid = read_lines(lists[0], encoding=job.file_options.encoding) if lists else ()
    files = table_files([job.path])
    # Telling a table of meters from readings means reading it, and a feeder's only file must be its readings.
    tables = [path for path in files if _is_table_of_meters(path, job)] if len(files) > 1 else []
    meters = read_meters(tables[0], encoding=job.file_options.encoding) if tables else ()
    logged = [path for path in files if len(files) > 1 and stem(path).lower() == OUTAGE_LOG_STEM]
    switched = [path for path in files if stem(path).lower() == SWITCHING_STEM and len(files) > 1]
    switched = [path for path in switched if is_log(path, job.file_options.encoding)]
    logs = [SwitchingLog(path, replace(job.file_options, feeder=job.feeder), grid) for path in switched]
    readings = [path for path in files if path not in tables + logged + switched]
    recording = Recording(readings, job.file_options, job.interval_s)
    return Inputs(
        recording=recording,
        grid=grid,
        meters=meters,
        switching=sorted({entry for log in logs for entry in log.entries}),
        outage_logs=logged,
        notes=[*(note for log in logs for note in log.notes), *recording.notes],
    )


def _is_table_of_meters(path: Path, job: Job) -> bool:
    """Readings may have that name too."""
    if stem(path).lower() != METER_TABLE_STEM:
        return False
    try:
        Recording([path], job.file_options, job.interval_s)
    except InputError:
        return True
    return False


def _feeders(archive: Path) -> dict[str, Path]:
    """Absolute paths, as a cluster's workers run elsewhere."""
    if archive.is_file():
        raise InputError(f"{archive} is one file; give a folder of feeders, or use edge-agent replay")
    feeders: dict[str, Path] = {}
    for path in sorted(archive.absolute().iterdir()):
        if (
            any(is_table_file(each) or "=" in each.name for each in path.iterdir())
            if path.is_dir()
            else is_table_file(path)
        ):
            name = path.name if path.is_dir() else stem(path)
            if name.lower() == LINE_LIST_STEM:
                raise InputError(f"{path} belongs to no feeder; put each line list in a folder with its readings")
            if not name.startswith(".") and feeders.setdefault(name, path) != path:
                raise InputError(f"{feeders[name]} and {path} are both the feeder {name}; put them in one folder")
    if not feeders:
        raise InputError(f"{archive} holds no feeders: no CSV, xlsx or Parquet file, and no folder of them")
    return feeders
