"""Runs the docs' examples in order, shrunk by extra flags. Long measurements are only parsed."""

import re
import shlex
import shutil
from pathlib import Path

import lightning
import pytest

import unfolded_ce as uce
from tests.support import ROOT
from unfolded_ce.cli.main import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += [ROOT / "benchmarks/README.md", ROOT / "examples/portable/README.md"]
HOW_TO = ("start", "compare", "systems", "link", "channels", "python", "training", "baselines")
HOW_TO += ("publishing",)
PREFIXES = {
    "unfolded-ce": [],
    "train.py": ["train"],
    "evaluate.py": ["evaluate"],
    "unfolded_ce": [],
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        for place, word in enumerate(words):
            if word in PREFIXES and words[0] not in ("pip", "cd", "git"):
                yield [*PREFIXES[word], *words[place + 1 :]]
                break


def shrunk(words):
    grid = [] if "--channels" in words else ["--subcarriers", "54"]  # the least without pilots
    if words[0] == "train":
        return [*words, "--steps", "1", "--validation-setups", "1", "--batch", "1"]
    if words[0] == "generate":
        return [*words, *grid]
    if words[:2] == ["study", "ber"]:
        return [*words, *grid, "--setups", "1", "--powers", "0", "--users", "3", "--aps", "4"]
    if words[0] == "evaluate":
        return [*words, *grid, "--setups", "1", "--no-waterfall"]
    if words[:2] == ["study", "link"]:
        fewer = ["--power-steps", "-6", "--back-offs", "9", "--resolutions", "6"]
        return [*words, *grid, *fewer, "--leakage-weights", "3", "--setups", "1"]
    if words[0] == "study":
        return [*words, *grid, "--setups", "1"]
    return words


@pytest.fixture
def short_python(monkeypatch):
    train, trainer = uce.train, lightning.Trainer
    brief = {"steps": 1, "validation_setups": 1, "batch": 1}
    monkeypatch.setattr(uce, "train", lambda *a, **k: train(*a, **k | brief))
    for name in ("evaluate", "sweep", "ber_study"):
        whole = getattr(uce, name)
        monkeypatch.setattr(uce, name, lambda *a, whole=whole, **k: whole(*a, **k | {"setups": 1}))
    limits = {"limit_train_batches": 1, "limit_val_batches": 1, "max_epochs": 1}
    monkeypatch.setattr(lightning, "Trainer", lambda **k: trainer(**k | limits))


@pytest.mark.filterwarnings("error::unfolded_ce.ChannelWarning")
@pytest.mark.parametrize(
    "name", ["README", "examples/portable/README", *(f"docs/{page}" for page in HOW_TO)]
)
@pytest.mark.usefixtures("no_images", "brief_baselines", "brief_probes", "short_python")
def test_the_examples_run(study, name):
    shutil.copytree(ROOT / "examples", "examples")
    ran = 0
    for language, text in blocks(ROOT / f"{name}.md"):
        if language == "python":
            exec(text, {})
            ran += 1
        elif language == "yaml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language == "sh" and "portable" not in name:
            for words in commands(text):
                study("", *shrunk(words)).succeeded()
                ran += 1
    assert ran


def test_every_documented_command_parses():
    texts = [text for page in PAGES for kind, text in blocks(page) if kind in ("sh", "text")]
    found = [words for text in texts for words in commands(text)]
    assert len(found) > 20
    for words in found:
        build_parser().parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", uce.__all__)
def test_a_public_name_has_a_docstring_and_a_line_in_the_reference(name):
    doc = getattr(uce, name).__doc__
    assert doc and not doc.startswith(f"{name}(")  # which is what a dataclass makes up
    assert re.search(rf"`{name}[`(]", (ROOT / "docs/reference.md").read_text("utf-8"))
