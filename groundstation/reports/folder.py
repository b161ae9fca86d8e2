"""Replacing the files in a folder of results: all of them, or none."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from groundstation.common.errors import GroundstationError, reason
from groundstation.common.names import file_name
from groundstation.common.system import tidy_stop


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
