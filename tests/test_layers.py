"""The rules of docs/architecture.md, and that the manual's links lead somewhere."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = (
    *("common", "tables", "flight", "pcm", "radio", "curves", "scans", "inspection", "merge", "sky"),
    *("conditions", "track", "methods", "instruments", "checkout", "recording", "sources", "reports"),
    *("predict", "mqtt", "web", "station", "notebook", "api", "cli", "__main__"),
)
PURE = ("pcm", "radio", "curves", "scans", "inspection", "merge", "conditions", "methods", "checkout")
IO_MODULES = {"asyncio", "os", "pathlib", "serial", "socket", "structlog", "sys", "threading", "time"}
IO_CALLS = {
    *("open", "print", "input", "read_text", "read_bytes", "write_text", "write_bytes"),
    *("fromfile", "tofile", "loadtxt", "memmap"),
}


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def input_and_output(source):
    """The modules and calls by which this source could reach a file, socket or clock."""
    functions = (node.func for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    called = {getattr(function, "id", None) or getattr(function, "attr", None) for function in functions}
    return (called & IO_CALLS) | ({module for module, *_ in imports(source)} & IO_MODULES)


def sources(program):
    for path in (ROOT / program).rglob("*.py"):
        yield path, path.relative_to(ROOT).parts[1].removesuffix(".py"), path.read_text(encoding="utf-8")


def our_imports(program):
    """Each import of one of our packages: the importing file, its package, and the package imported."""
    for path, package, source in sources(program):
        for top, *inside in imports(source):
            if top == "groundstation" and inside[:1] != ["__version__"]:
                yield path, package, inside[0]


def test_each_package_imports_only_from_those_before_it():
    assert [
        (path, imported)
        for path, package, imported in our_imports("groundstation")
        if PACKAGES.index(imported) > PACKAGES.index(package)
    ] == []


def test_nothing_in_flight_imports_the_design_models():
    users = {package for _, package, imported in our_imports("groundstation") if imported == "predict"}
    assert users <= {"predict", "api", "cli"}


def test_the_simulator_stays_apart_from_the_commands():
    assert [path for path, _, imported in our_imports("firmware_sim") if imported == "cli"] == []
    assert {
        (package, inside[0])
        for _, package, source in sources("groundstation")
        for top, *inside in imports(source)
        if top == "firmware_sim"
    } == {("cli", "demo")}


def test_the_core_does_no_input_or_output():
    found = {
        path: input_and_output(source)
        for path, package, source in sources("groundstation")
        if package in PURE
    }
    assert found
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize("source", ["open('x')", "path.open()", "path.read_text()", "from time import sleep"])
def test_input_and_output_is_seen(source):
    assert input_and_output(source)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_every_link_in_the_manual_has_its_page_and_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
