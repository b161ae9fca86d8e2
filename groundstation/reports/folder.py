"""A folder of results, with a package for each owner. Its files are replaced all together, or not at all."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from groundstation.common.errors import GroundstationError, reason
from groundstation.common.files import write_text
from groundstation.common.html import GENERATOR
from groundstation.common.names import file_name, spelt_alike
from groundstation.common.origin import Origin
from groundstation.common.system import tidy_stop

RESULTS, SUMMARY, REPORT = "results.csv", "summary.json", "report.html"
PACKAGES, CERTIFICATES, CURVES, RECORD = "organizations", "certificates", "curves", "record"
RECORD_FILE = f"{RECORD}/record.json"
CURVE_COLUMNS = ("module", "direction", "voltage_v", "current_ma")
_ORIGIN_FILES = {origin: f"{origin.upper()}.txt" for origin in Origin if origin.warning}
_TABLES = ("counts.csv", "readings.csv", "rejected.csv", "flights.csv")


def write_folder(
    folder: Path, origin: Origin, owners: Iterable[str], write: Callable[[Path, str | None], None]
) -> None:
    """`write` fills a folder with what one owner may see; or, for None, with everything."""
    packages = distinct_file_names(sorted(set(owners) - {""}))
    with replacing(folder, _earlier_files(folder)) as new:
        for owner in (None, *packages):
            target = new if owner is None else new / PACKAGES / packages[owner]
            write(target, owner)
            if name := _ORIGIN_FILES.get(origin):
                write_text(target / name, f"{origin.warning}.\n")


def would_replace(folder: Path, path: Path) -> bool:
    """Whether a file, or a folder of results, is among those that were written to `folder`."""
    path = path / RESULTS if path.is_dir() else path
    return path.exists() and any(map(path.samefile, _earlier_files(folder)))


def owner_notes(owners: Iterable[str]) -> list[str]:
    """Names that may be one owner's are kept apart, since a package sent to the wrong owner cannot be called back."""
    return [
        f"The organizations {' and '.join(map(repr, alike))} each get a package. If they are one, spell it one "
        "way in the manifest."
        for alike in spelt_alike(set(owners) - {""})
    ]


def _earlier_files(folder: Path) -> Iterator[Path]:
    """What an earlier run wrote here. Its modules may have had other names and owners."""
    names = (RESULTS, SUMMARY, REPORT, *_TABLES, *_ORIGIN_FILES.values())
    marks = {f"{CERTIFICATES}/*.html": GENERATOR, f"{CURVES}/*.csv": ",".join(CURVE_COLUMNS)}
    for each in (folder, *folder.glob(f"{PACKAGES}/*")):
        yield from (each / name for name in names if (each / name).is_file())
        for pattern, mark in marks.items():
            yield from (p for p in each.glob(pattern) if p.is_file() and mark.encode() in p.read_bytes())
    if (folder / RECORD_FILE).is_file():
        with contextlib.suppress(ValueError, KeyError, TypeError):
            kept = {
                folder / RECORD / name
                for name in json.loads((folder / RECORD_FILE).read_bytes())["flight_sha256"]
            }
            yield from (path for path in (folder / RECORD).rglob("*") if path in kept and path.is_file())
        yield folder / RECORD_FILE


def distinct_file_names(names: Iterable[str]) -> dict[str, str]:
    """A file's name for each of the user's, unlike the others even where case is not told apart."""
    chosen: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        safe = file_name(name)
        while safe.casefold() in taken:
            safe += "_"
        taken.add(safe.casefold())
        try:
            os.fsencode(safe)
        except UnicodeEncodeError:
            safe = os.fsdecode(safe.encode("utf-8"))  # the name that it would have in a UTF-8 locale
        chosen[name] = safe
    return chosen


@contextlib.contextmanager
def replacing(folder: Path, earlier_files: Iterable[Path]) -> Iterator[Path]:
    """Gives an empty folder to fill. Its files then move into `folder`, and those left of `earlier_files` go.

    If any step fails, the folder is put back as it was. The user's own files in it are never touched. A signal
    to stop leaves the earlier files if it comes during the filling, and otherwise waits for the new ones.
    """
    work = folder / f".writing-{secrets.token_hex(4)}"
    new, kept = work / "new", work / "earlier"
    with tidy_stop() as hold_signals:
        try:
            _make(new, folder)
            try:
                yield new
            except (OSError, GroundstationError) as error:
                cause = reason(error).replace(str(new), str(folder))
                raise GroundstationError(
                    f"cannot write the results in {folder}: {cause}. Any earlier results there are unchanged; "
                    "free some space, or choose another --out"
                ) from None
            hold_signals()
            _swap(folder, new, kept, earlier_files)
        finally:
            hold_signals()
            shutil.rmtree(work, ignore_errors=True)


def _make(new: Path, folder: Path) -> None:
    try:
        new.mkdir(parents=True)
    except OSError as error:
        raise GroundstationError(f"cannot write in {folder}: {reason(error)}; choose another --out") from None


def _swap(folder: Path, new: Path, kept: Path, earlier_files: Iterable[Path]) -> None:
    # Those at the top are the likeliest to be open in another program, so they are the first of the new files.
    names = sorted(
        (p.relative_to(new) for p in new.rglob("*") if p.is_file()), key=lambda p: (len(p.parts), p)
    )
    stale = sorted({path.relative_to(folder) for path in earlier_files} - set(names))
    changed: list[Path] = []
    name = Path()
    try:
        # Stale files go before new ones come: where case is not told apart, the two may be one file.
        for name in (*stale, *names):
            if (folder / name).is_file():
                (kept / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(folder / name, kept / name)
            if name in stale:
                (folder / name).unlink()
            else:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (new / name).replace(folder / name)
            changed.append(name)
    except OSError as error:
        raise GroundstationError(
            f"cannot replace {folder / name}: {reason(error)}. {_put_back(folder, kept, changed)} "
            "If that file is open in a spreadsheet or another program, close it and run this again; or choose "
            "another --out"
        ) from None
    except BaseException:
        _put_back(folder, kept, changed)
        raise
    _remove_empty_folders(folder, stale)


def _put_back(folder: Path, kept: Path, changed: list[Path]) -> str:
    """Returns what to tell the user."""
    failed = False
    for name in reversed(changed):
        try:
            if (kept / name).exists():
                (kept / name).replace(folder / name)
            else:
                (folder / name).unlink()
        except OSError:
            failed = True
    _remove_empty_folders(folder, changed)
    if not failed:
        return "The earlier results are unchanged."
    saved = kept.rename(folder / f"earlier{kept.parent.name.removeprefix('.writing')}")
    return f"Some earlier files could not be put back, and are in {saved}."


def _remove_empty_folders(folder: Path, names: Iterable[Path]) -> None:
    for parent in sorted({parent for name in names for parent in name.parents[:-1]}, reverse=True):
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()
