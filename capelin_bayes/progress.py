"""Showing that a long step is under way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn


@contextmanager
def progress_bar(label: str, total: int, done: int = 0, shown: bool = True) -> Iterator[Callable[[], None]]:
    """Yield the function that counts one more step. Where there is no terminal, each step is a line."""
    console = Console(stderr=True, quiet=not shown, highlight=False)
    live = shown and (console.is_terminal or console.is_jupyter)
    columns = SpinnerColumn(), "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not live) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)

        def advance(steps: int = 1) -> None:
            bar.advance(task, steps)
            if not live:
                console.print(f"{escape(label)}: {bar.tasks[0].completed:g} of {total}")

        advance(0)
        yield advance
