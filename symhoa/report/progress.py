"""A line on the terminal that shows how long work is getting on."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

#: Seconds for which work stays silent, and between two drawings of the line.
_PATIENCE, _REFRESH = 2.0, 0.2


@dataclass
class _Task:
    label: str
    total: int | None
    shown: bool | None
    done: int = 0
    started: float = field(default_factory=time.monotonic)

    def advance(self, steps: int = 1) -> None:
        self.done += steps


#: The work in hand, from the outermost task inwards. They share one line.
_tasks: list[_Task] = []


@contextmanager
def progress(
    label: str, total: int | None = None, shown: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Show a bar for ``total`` steps on standard error, or with no total the time that has passed.

    This yields ``advance(steps=1)``. By default nothing is shown unless the stream is a terminal
    and the work takes over two seconds; ``shown`` overrides that either way. Calls may be nested.
    """
    task = _Task(label, total, shown)
    # A user's own threads would fight over the line.
    if threading.current_thread() is not threading.main_thread():
        yield task.advance
        return
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    already_drawn = any(other.shown or (other.shown is None and on_terminal) for other in _tasks)
    _tasks.append(task)
    try:
        if not already_drawn and (on_terminal if shown is None else shown):
            with _drawing():
                yield task.advance
        else:
            yield task.advance
    finally:
        _tasks.pop()


@contextmanager
def _drawing() -> Iterator[None]:
    """Draw from a thread, so that the clock runs while one long step is under way."""
    finished = threading.Event()

    def draw() -> None:
        width = 0
        while True:
            line = _line(list(_tasks))
            if line or width:
                print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
            width = max(width, len(line))
            if finished.wait(_REFRESH):
                break
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _line(tasks: list[_Task]) -> str:
    """The outermost task that counts its steps, or else the innermost; empty while it is early."""
    wishes, now = {task.shown for task in tasks}, time.monotonic()
    if False in wishes or (True not in wishes and now - tasks[0].started < _PATIENCE):
        return ""
    from tqdm import tqdm

    task = next((task for task in tasks if (task.total or 0) > 1), None)
    if task is None:
        return f"{tasks[-1].label}: {tqdm.format_interval(now - tasks[0].started)}"
    columns = shutil.get_terminal_size().columns - 1
    return str(
        tqdm.format_meter(task.done, task.total, now - task.started, columns, task.label, True, "")
    )
