"""The first path through the manual, run as it is written."""

import re
import shlex
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest
import typer

import firmware_sim.cli
import groundstation.cli
from groundstation.flight.tables import FlightFile
from tests.support.results import rows_of
from tests.support.rig import free_port, run, until

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = {"groundstation": groundstation.cli.app, "firmware-sim": firmware_sim.cli.app}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """Ours, from its blocks and from its sentences."""
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    lines += re.findall(
        r"`((?:groundstation|firmware-sim) [^`]*)`", (ROOT / page).read_text(encoding="utf-8")
    )
    return [
        shlex.split(line.split(" | ")[0], comments=True) for line in lines if line.startswith(tuple(PROGRAMS))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_every_command_and_option_in_the_manual_exists(page):
    for program, name, *rest in commands(page):
        if not name.startswith("-"):
            command = typer.main.get_command(PROGRAMS[program]).commands[name]
            known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
            assert {word.partition("=")[0] for word in rest if word.startswith("--")} <= known | {"--help"}, (
                name
            )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "predict.md"], ids=lambda path: path.name
)
def test_every_piece_of_a_flight_file_in_the_manual_has_only_known_keys(page):
    for block in blocks(page, "toml"):
        tables = {
            name: table for name, table in tomllib.loads(block).items() if name in FlightFile.model_fields
        }
        frame = {"framing": "kiss", "bit_rate": 9600, "period_s": 1}
        own = tables.get("frame", {})
        FlightFile.model_validate(tables | {"frame": own if "bit_rate" in own else frame | own})


async def test_a_first_flight(rig):
    port = str(free_port())
    init, simulate, checkout, fly, *while_flying, reduce = (
        [word.replace("5000", port) for word in words[1:]] for words in commands("docs/first-flight.md")[:8]
    )
    run(*init, cwd=rig.folder)
    simulator = rig.simulator(*simulate, cwd=rig.folder)
    await until(lambda: port in simulator.out)
    assert run(*checkout, cwd=rig.folder).stdout.startswith("GO")
    station = await rig.daemon(*fly[1:])
    await until(lambda: station.link().get("frames_good", 0) > 10)
    for words in while_flying:
        run(*words, cwd=rig.folder)
    await station.stop()
    recordings = sorted(rig.folder.glob(reduce[1]))
    assert "value_mv" in run(reduce[0], *recordings, *reduce[2:], cwd=rig.folder).stdout
    assert "Tried the tracker" in (rig.folder / "results" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("with_sweeps", [False, True])
def test_the_guides_payloads_fly_and_reduce_to_their_truth(tmp_path, with_sweeps):
    first, packets, *_ = blocks("docs/flight-file.md", "toml")
    if with_sweeps:
        first = first[: first.index("[frame]")] + packets + first[first.index("[thermistors]") :]
    (tmp_path / "flight.toml").write_text(first, encoding="utf-8")
    (tmp_path / "modules.csv").write_text(blocks("docs/flight-file.md", "csv")[0], encoding="utf-8")
    with chdir(tmp_path):
        options = ("--format", "recording", "--duration", 150, "--out", "recording", "--truth", "truth.jsonl")
        run("generate", "--config", ".", *options, program="firmware_sim")
        run("reduce", "recording", "--out", "results")
    rows = rows_of(tmp_path / "results" / "results.csv")
    assert [float(row["value_ma"]) for row in rows] == pytest.approx([68, 72], rel=0.003)
    assert all(bool(row["pmax_mw"]) == with_sweeps for row in rows)


def test_the_notebooks_three_lines(tmp_path, capsys, monkeypatch):
    pandas = pytest.importorskip("pandas", reason="needs the extra notebook")
    drawn = []
    monkeypatch.setattr(pandas.DataFrame, "plot", lambda frame: drawn.append(frame))  # in place of matplotlib
    with chdir(tmp_path):
        run("init", "flight", "--example", "sweeps")
        options = ("--format", "recording", "--duration", 30, "--out", "recordings/20260610T113000Z-launch")
        run("generate", "--config", "flight", *options, program="firmware_sim")
        exec(blocks("docs/python-api.md", "python")[0])
    assert drawn[0].count().sum() > 50
    assert "value_ma" in capsys.readouterr().out
