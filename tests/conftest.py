import os
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from groundstation.common.system import HAS_PTY
from groundstation.flight.load import load_flight
from tests.support.rig import ENV, Rig, find_program

# Kathmandu's offset, for the tests and for every program that they start. In UTC, local time would pass for UTC.
os.environ["TZ"] = ENV["TZ"] = "NPT-5:45"
if hasattr(time, "tzset"):
    time.tzset()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
)
settings.load_profile("seeded")

needs_pty = pytest.mark.skipif(not HAS_PTY, reason="needs a pty")


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="leave out the tests that start a program, and slow ones"
    )


def pytest_configure(config):
    def skip_at_a_program(event, _):
        if event == "subprocess.Popen" and "PYTEST_CURRENT_TEST" in os.environ:
            pytest.skip("it starts a program")

    if config.getoption("quick"):
        os.environ["QUICK_TESTS"] = "1"
        sys.addaudithook(skip_at_a_program)


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        slow = [
            item
            for item in items
            if {"rig", "browser"} & {*item.fixturenames} or item.get_closest_marker("slow")
        ]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("FAIL_ON_SKIP"):
        report.outcome, report.longrepr = "failed", f"no test may skip here: {report.longrepr}"
    return report


def program(name):
    """The path of a program that a test needs; skips the test without it."""
    if os.environ.get("QUICK_TESTS"):
        pytest.skip("it starts a program")
    return find_program(name) or pytest.skip(f"{name} is not installed")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the test data in ../shared is not here")
    return folder


@pytest.fixture(scope="session")
def flight():
    return load_flight()


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, lambda: program("mosquitto"))) as started:
        yield started
