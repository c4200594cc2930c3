"""The ``tensorly-demag`` command: arguments in, one line or JSON record for each file out."""

from __future__ import annotations

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from .arguments import parse_arguments
from .commands import COMMANDS, demo
from .report import Report
from .session import Session


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line; the status is 1 if any file failed, and 2 for bad arguments."""
    options = parse_arguments(argv)
    records = []
    try:
        for record in _run(options):
            records.append(record)
    except KeyboardInterrupt:
        print("tensorly-demag: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 1
    finally:
        if options.json:
            print(json.dumps(records, indent=2))
    return int(any("error" in record for record in records))


def _run(options: Namespace) -> Iterator[dict[str, object]]:
    if options.command == "demo":
        yield _attempt(lambda: demo.run(options), None, options.json)
        return
    session = Session(options)
    for done, path in enumerate(options.files):
        _show_progress(done, len(options.files))
        yield _attempt(
            partial(session.run, COMMANDS[options.command], path), str(path), options.json
        )


def _attempt(task: Callable[[], Report], name: str | None, as_json: bool) -> dict[str, object]:
    """Run one task, and turn its warnings and any error into single lines."""
    record: dict[str, object] = {} if name is None else {"file": name}
    prefix, report = "" if name is None else f"{name}: ", None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            report = task()
        except Exception as error:  # whatever went wrong, the other files are still wanted
            record["error"] = _one_line(error).removeprefix(prefix)
    _show_progress(0, 0)
    messages = [_one_line(warning.message) for warning in caught]
    if messages:
        record["warnings"] = messages
    for message in messages:
        print(f"tensorly-demag: warning: {prefix}{message}", file=sys.stderr)
    if report is None:
        print(f"tensorly-demag: error: {prefix}{record['error']}", file=sys.stderr)
        return record
    if not as_json:
        line = prefix + report.text
        encoding = sys.stdout.encoding or "utf-8"
        print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    return record | report.facts


def _one_line(problem: object) -> str:
    return " ".join(str(problem).split()) or type(problem).__name__


def _show_progress(done: int, total: int) -> None:
    """Draw a bar on a terminal; with nothing to count, erase it."""
    if sys.stderr.isatty():
        bar = f"[{'#' * (30 * done // total):<30}] {done}/{total} files" if total > 1 else ""
        print(f"\r\033[K{bar}", end="", file=sys.stderr, flush=True)
