"""Running a command on every file, with one line or JSON record for each."""

from __future__ import annotations

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

from . import repeats
from .commands import COMMANDS, demo, factors
from .inputs import Record, SkippedError
from .report import Report
from .session import Session


def run_all(options: Namespace) -> int:
    records: list[dict[str, object]] = []
    repeated = repeats.warnings_of(options)
    for message in repeated:
        print(f"tensorly-demag: warning: {message}", file=sys.stderr)
    try:
        for record in _run(options):
            if repeated:
                record["warnings"] = [*repeated, *cast(list[str], record.get("warnings", []))]
            records.append(record)
        if all("skipped" in record for record in records):
            records = [record | {"error": record["skipped"]} for record in records]
    finally:
        if options.json:
            print(json.dumps(records, indent=2))
    return int(any("error" in record for record in records))


def _run(options: Namespace) -> Iterator[dict[str, object]]:
    if options.command == "demo":
        yield _attempt(lambda: demo.run(options), None, options.json)
        return
    if options.size:
        yield _attempt(lambda: factors.of_box(options), None, options.json)
        return
    session = Session(options)
    for done, record in enumerate(session.records):
        _show_progress(done, len(session.records))
        task = partial(session.run, COMMANDS[options.command], record)
        yield _attempt(task, record, options.json)


def _attempt(task: Callable[[], Report], about: Record | None, as_json: bool) -> dict[str, object]:
    """Run one task, and turn its warnings and any error into single lines."""
    record: dict[str, object] = {"file": str(about.path)} if about else {}
    named = prefix = f"{about.path}: " if about else ""
    if about and about.segment is not None:
        record["segment"], prefix = about.segment, f"{about.path}[{about.segment}]: "
    report = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            report = task()
        except Exception as error:  # whatever went wrong, the other files are still wanted
            outcome = "skipped" if isinstance(error, SkippedError) else "error"
            record[outcome] = one_line(error).removeprefix(named)
    _show_progress(0, 0)
    messages = list(dict.fromkeys(one_line(warning.message) for warning in caught))
    if messages:
        record["warnings"] = messages
    for message in messages:
        print(f"tensorly-demag: warning: {prefix}{message}", file=sys.stderr)
    if report is None:
        print(f"tensorly-demag: {outcome}: {prefix}{record[outcome]}", file=sys.stderr)
        return record
    if not as_json:
        line = prefix + report.text
        encoding = sys.stdout.encoding or "utf-8"
        print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    return record | report.facts


def one_line(problem: object) -> str:
    if isinstance(problem, OSError) and problem.strerror:
        problem = f"{problem.filename}: " * bool(problem.filename) + problem.strerror
    return " ".join(str(problem).split()) or type(problem).__name__


def _show_progress(done: int, total: int) -> None:
    """Draw a bar on a terminal; with nothing to count, erase it."""
    if sys.stderr.isatty():
        bar = f"[{'#' * (30 * done // total):<30}] {done}/{total} files" if total > 1 else ""
        print(f"\r\033[K{bar}\r", end="", file=sys.stderr, flush=True)
