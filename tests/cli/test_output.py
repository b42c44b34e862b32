"""What a newcomer sees."""

import io
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import ANY_POWER, ROOT, SMALL, results
from unfolded_ce.cli.guide import GUIDES
from unfolded_ce.cli.main import build_parser
from unfolded_ce.training.recorder import Recorder

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
SAVE_CURVE = Recorder.save_curve  # which that fixture replaces
TRAIN = "train --stages 1 --layers 2 --batch 1 --validation-setups 1"


def test_the_table_fits_a_terminal_and_starts_with_the_system(study):
    command = (
        f"evaluate {SMALL} --ckpt 2bit-fast 2bit-v3 --setups 10 --batch 10 --modulation 256qam"
    )
    shown = study(f"{command} --out out").succeeded().out
    system = (
        "4 APs \N{MULTIPLICATION SIGN} 2 antennas, 3 users, 12 of 20 subcarriers, 256QAM, 50 mW"
    )
    assert shown.startswith(system) and system in Path("out/report.html").read_text("utf-8")
    assert max(map(len, shown.splitlines())) <= 100
    assert re.search(r"\(2bit-v3\) .* \+/- ", shown) and re.search(r"\(2bit-v3\) .* to ", shown)


@pytest.mark.parametrize(
    "flags", ["--aps 10 --users 12 --speed 3", "--layout near-far --snr 0 --occupied 20"]
)
def test_the_next_command_keeps_the_scenario_and_another_is_told_apart(study, flags):
    shown = study(f"{TRAIN} --steps 0 {flags} --out run").succeeded().out
    (line,) = [line for line in shown.splitlines() if " evaluate " in line]
    same = study("", *shlex.split(line)[1:], "--subcarriers", 40, "--setups", 1, "--out", "out")
    told = " ".join(same.succeeded().out.split())
    assert ("but meets subcarriers = 40" in told) == ("--occupied" in flags) == ("meets" in told)
    assert results("out")["system"].partition(" users")[0] in shown
    assert (
        results("out")["system"].partition("Link")[2].partition("Rounding")[0].split()
        == shown.partition("Link")[2].split("The weights kept")[0].split("Best")[0].split()
    )
    other = study(f"evaluate --ckpt run/best.ckpt 2bit --layout cell-free {SMALL} --setups 1")
    other = " ".join(other.succeeded().out.split())
    assert ("speed = 3" in other) == ("--speed" in flags)
    assert other.count("was trained with") == 1 and "users = 3" in other


def test_a_logged_training_is_short_and_leaves_a_curve(cli, monkeypatch):
    monkeypatch.setattr(Recorder, "save_curve", SAVE_CURVE)
    outcome = cli(f"{TRAIN} {SMALL} --steps 100 --out run").succeeded()
    assert len(outcome.out + outcome.err) < 4000 and "\r" not in outcome.err
    assert outcome.err.count("validation MSE") == 10
    assert Path("run/learning_curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", GUIDES)
def test_help_opens_with_examples_that_parse_and_keeps_every_flag(capsys, command):
    with pytest.raises(SystemExit):
        build_parser().parse_args([*command.split(), "--help"])
    shown, guide = capsys.readouterr().out, GUIDES[command]
    first = shown.partition("most used:")[2].split("\n\n")[0]
    assert len(re.findall(r"^  --", first, re.M)) == len(guide.flags.split()) <= 10
    assert shown.index("examples:") < 200 and not re.search(r" (1M|AP)\b  ", shown)
    for example in guide.examples:
        build_parser().parse_args([*command.split(), *example.split()])


@pytest.mark.parametrize(
    ("command", "causes"),
    [
        ("train --lr 0.1", ["--learning-rate", "train --help"]),
        ("evaluate --checkpoint 2bit", ["--ckpt", "evaluate --help"]),
        ("study sweep --antenna_power=1", ["--antenna-power", "study sweep --help"]),
        ("evaluate --ckpt 2bit-v3 --iterations 6", ["NAME@iterations="]),
        ("train --network 2bit-v2", ["--init 2bit-v2"]),
        ("train --network own.py", ["own.py:Bare", "own.py:Layered"]),
        ("evaluate --network own.py", ["own.py:Bare"]),
        ("train --network own.py:Bar", ["own.py:Bare"]),
    ],
)
def test_a_mistake_gets_the_way_on(cli, command, causes):
    shutil.copy(ROOT / "tests/networks.py", "own.py")
    cli(command).refused(*causes)


def test_a_terminal_that_lacks_a_letter_gets_its_escape(study, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    study(f"evaluate {SMALL} --methods zf --setups 1 --phase-error 1 --out caf\xe9").succeeded()
    assert rb"caf\xe9" in terminal.buffer.getvalue()


def test_an_evaluation_prints_the_system_the_power_needed_and_one_sentence(study):
    shown = study(f"evaluate {ANY_POWER} --ckpt 2bit-fast --setups 2 --out out").succeeded().out
    system, table, _, sentence, rest = shown.split("\n\n")
    assert system.startswith("4 APs") and "Saving dB" in table and "MSE" not in shown
    assert sentence.startswith("Unfolded SQUID (2bit-fast) ") and "report.html" in rest
    assert len(shown.splitlines()) < 25
