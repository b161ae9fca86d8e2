"""A command run in the test's own process, which saves the half second that Python takes to start and import."""

import contextlib
import importlib
import io
import logging
import subprocess
import sys
import warnings
from unittest import mock

import structlog


def run_here(program, words, cwd="."):
    """As subprocess.run gives it. Python's warnings go to its standard error, as they would there."""
    out, errors = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    logs, handlers, code = structlog.get_config(), logging.root.handlers[:], 0
    with (
        mock.patch.multiple(sys, argv=[program, *words], stdin=io.TextIOWrapper(io.BytesIO())),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
        warnings.catch_warnings(record=True) as caught,
    ):
        try:
            importlib.import_module(f"{program}.cli").main()
        except SystemExit as end:
            code = end.code or 0
        finally:
            structlog.configure(**logs)
            logging.root.handlers[:] = handlers
    for each in caught:
        if not issubclass(each.category, DeprecationWarning | ResourceWarning):
            errors.write(warnings.formatwarning(each.message, each.category, each.filename, each.lineno))
    texts = (each.buffer.getvalue().decode().replace("\r\n", "\n") for each in (out, errors))
    return subprocess.CompletedProcess([program, *words], code, *texts)
