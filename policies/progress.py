"""Progress bars on stderr, for work that turns out to be long."""

from typing import Any

from tqdm import tqdm


def progress_bar(show: bool, title: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    return tqdm(
        desc=title,
        unit=f" {unit}",
        total=total,
        initial=done,
        disable=not show,
        delay=2,
        mininterval=0.5,
        leave=False,
    )


def show_bound(bar: Any, bound: float) -> None:
    bar.set_postfix_str(
        f"bound {bound:,.6g}" if abs(bound) < 1e6 else f"bound {bound:,.0f}", refresh=False
    )
    bar.update()
