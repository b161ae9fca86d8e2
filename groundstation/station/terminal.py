"""A live table of the cells in the terminal."""

import threading
from collections.abc import Callable, Sequence

from rich.columns import Columns
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from groundstation.flight.columns import MODULE, TEMPERATURE, Column
from groundstation.flight.model import Flight
from groundstation.scans.message import Message
from groundstation.web.quantities import is_bare

_MOST_SHOWN = 120


def _rows(columns: Sequence[Column], numbers: dict[str, str], flags: list[str]) -> list[str]:
    flagged = {flag.rpartition(":")[0] for flag in flags}
    name_width = max((len(column.label) for column in columns), default=0)
    unit_width = max((len(column.unit) for column in columns), default=0)
    number_width = 6 if columns and columns[0].role == MODULE else 12
    return [
        f"{column.label:{name_width}} {numbers.get(column.name, '-'):>{number_width}} "
        f"{column.unit:{unit_width}}{'!' if column.label in flagged else ' '}"
        for column in columns
    ]


def _number(column: Column, value: float) -> str:
    if column.role == MODULE:
        return f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"
    return f"{value:.1f}" if column.role == TEMPERATURE else f"{value:.12g}"


def _screen(flight: Flight, state: Message, footer: str) -> Group:
    link, columns = state["link"], flight.columns
    scan = state["scan"] if link["state"] == "locked" else {"flags": []}
    numbers = {
        column.name: _number(column, scan[column.name])
        for column in columns.numbers
        if column.name in scan and column.name not in state["old"]
    }
    facts = [
        link["state"].upper().replace("_", " "),
        f"{link['frames_good']} frames, {link['frames_missed']} missed",
    ]
    if "on_sun" in scan and "on_sun" not in state["old"]:
        facts.append("ON SUN" if scan["on_sun"] else "OFF SUN")
    facts += [f"{each.label} {numbers[each.name]} C" for each in columns.temperatures if each.name in numbers]
    others = [each for each in columns.numbers if each.is_sent and each.role not in (MODULE, TEMPERATURE)]
    cells, values = (_rows(some, numbers, scan["flags"]) for some in (columns.modules, others[:_MOST_SHOWN]))
    if is_bare(flight):
        cells = [f"{word:3}: {count:6}" for word, count in enumerate(scan.get("counts", [])[:_MOST_SHOWN], 1)]
    alarms = [Text(f"ALARM {message}", "bold red") for message in state["alarms"].values()]
    tables = [Columns(map(Text, texts)) for texts in (cells, values) if texts]
    return Group(Text(" | ".join(facts), "bold"), *tables, *alarms, Text(footer))


def show_table(flight: Flight, state: Callable[[], Message], footer: str, done: threading.Event) -> None:
    """Blocks, so give it a thread: a paused terminal must hold up nothing else."""
    console = Console()
    if not console.is_terminal:
        while not done.wait(2):
            console.print(_screen(flight, state(), footer + "\n"))
        return
    with Live(console=console, auto_refresh=False) as live:
        while not done.wait(0.25):
            live.update(_screen(flight, state(), footer), refresh=True)
