"""Show a batch on the console: a progress bar, each outcome, a summary, and last of all the warnings."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from ..batch import Outcome, Update, summary
from ..results import Alert, Verdict
from .words import lam_text, printable

_SECONDS_BETWEEN_LOG_LINES = 30


def report(updates: Generator[Update, None, None], quiet: bool) -> int:
    """Returns the exit status."""
    outcomes: list[Outcome] = []
    told: set[str] = set()
    started, interrupted = time.monotonic(), False
    try:
        with closing(updates), _progress(quiet) as show:
            for update in updates:
                show(update)
                if update.forecast and not quiet:
                    print(printable(update.forecast), flush=True)
                if update.outcome is not None:
                    outcomes.append(update.outcome)
                    if not quiet:
                        print(*_lines(update.outcome, told), sep="\n", flush=True)
    except KeyboardInterrupt:
        interrupted = True
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    print(f"{summary(outcomes)} Took {_clock(time.monotonic() - started)}.", flush=True)
    for outcome in failed:
        print(printable(str(outcome)), file=sys.stderr)
    for line in _warnings([outcome for outcome in outcomes if outcome.warnings]):
        print(printable(line), flush=True)
    if interrupted:
        print("Interrupted. To finish, run the same command with --resume.", file=sys.stderr)
    return 130 if interrupted else 1 if failed else 0


@contextmanager
def _progress(quiet: bool) -> Iterator[Callable[[Update], Any]]:
    console = Console(stderr=True)
    if quiet:
        yield lambda _: None
    elif not console.is_terminal:
        yield _Log()
    else:
        columns = [
            TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=2)),
            BarColumn(None, table_column=Column(ratio=1)),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}"),
        ]
        shares_screen = sys.stdout.isatty()
        with Progress(
            *columns, console=console, transient=True, expand=True, redirect_stdout=shares_screen
        ) as bar:
            task = bar.add_task("Starting", total=1, left="")
            yield lambda u: bar.update(
                task, description=printable(u.message), completed=u.fraction, left=_left(u)
            )


class _Log:
    """For a log file: a plain line now and then."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, update: Update) -> None:
        if time.monotonic() - self._last >= _SECONDS_BETWEEN_LOG_LINES:
            self._last = time.monotonic()
            print(
                f"[{update.fraction:4.0%}] {printable(update.message)}  {_left(update)}",
                file=sys.stderr,
                flush=True,
            )


def _lines(outcome: Outcome, told: set[str]) -> Iterator[str]:
    if outcome.status == "failed":
        yield printable(f"{outcome.name}: failed (see the summary)")
        return
    yield printable(str(outcome))
    if outcome.status == "restored" and (made := outcome.provenance):
        psfs = [recipe.describe() for recipe in made.psf]
        yield printable(f"  PSF: {psfs[0] if len(set(psfs)) == 1 else '; '.join(psfs)}")
        yield f"  λ: {lam_text(made.settings.lam)}"
        notes = [_briefly(note, told) for note in outcome.notes if not isinstance(note, Alert | Verdict)]
        verdicts = [note for note in outcome.notes if isinstance(note, Verdict)]
        yield from (printable(f"  {line}") for line in [*notes, *verdicts])


def _warnings(outcomes: list[Outcome]) -> Iterator[str]:
    if outcomes:
        yield ""
        yield f"Warnings. Compare {'this result' if len(outcomes) == 1 else 'these results'} with the input:"
    told: set[str] = set()
    for outcome in outcomes:
        yield outcome.name
        yield from (f"  {_briefly(warning, told)}" for warning in outcome.warnings)


def _briefly(note: str, told: set[str]) -> str:
    """Advice is given once. After that, its first sentence is enough."""
    is_new = note not in told
    told.add(note)
    return note if is_new else f"{note.partition('. ')[0].rstrip('.')}."


def _left(update: Update) -> str:
    return "" if update.seconds_left is None else f"{_clock(update.seconds_left)} left"


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
