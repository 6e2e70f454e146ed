"""Show how far a batch of fits, or one long fit, has come."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from html import escape

# A fit that ends sooner than this, in seconds, shows nothing.
PATIENCE = 3.0


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextlib.contextmanager
def counter(title: str, total: int, wanted: bool | None) -> Iterator[Callable[[], None]]:
    """A bar, and the function that advances it."""
    if not (wanted if wanted is not None else total > 1 and (_in_notebook() or _in_terminal())):
        yield lambda: None
    elif _in_notebook():
        # rich needs ipywidgets in a notebook; a display handle needs nothing.
        display = sys.modules["IPython"].display
        counts = iter(range(total + 1))

        def bar() -> dict[str, str]:
            done = next(counts)
            text = f"{title}: {done}/{total}"
            html = f'<progress value="{done}" max="{total}"></progress> {escape(text)}'
            return {"text/plain": text, "text/html": html}

        handle = display.display(bar(), raw=True, display_id=True)
        yield lambda: handle.update(bar(), raw=True)
    else:
        from rich import console, progress

        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        with progress.Progress(
            *columns,
            console=console.Console(stderr=True),
            transient=_in_terminal(),
            redirect_stdout=False,
        ) as bars:
            task = bars.add_task(title, total=total)
            yield lambda: bars.advance(task)


@contextlib.contextmanager
def stages(wanted: bool | None) -> Iterator[Callable[[str], None] | None]:
    """The function that shows a fit's stage, or None. On a screen each replaces the last."""
    screen = _in_notebook() or _in_terminal()
    if not (screen if wanted is None else wanted):
        yield None
        return
    start, last = time.monotonic(), ""

    def show(stage: str) -> None:
        nonlocal last
        taken = time.monotonic() - start
        text = f"Fitting: {stage}" + f" ({taken:.0f} s)" * screen
        if text != last and (wanted or taken > PATIENCE):
            sys.stderr.write(f"\r{text:<{len(last)}}" if screen else f"{text}\n")
            sys.stderr.flush()
            last = text

    try:
        yield show
    finally:
        if screen and last:
            sys.stderr.write(f"\r{' ' * len(last)}\r")
