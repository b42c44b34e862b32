"""The rules of docs/architecture.md."""

import collections
import re

from tests.support import ROOT

PACKAGE = ROOT / "unfolded_ce"
TABLE = (ROOT / "docs/architecture.md").read_text("utf-8").partition("The families")[0]
ORDER = re.findall(r"^\| `(\w+)/` \|", TABLE, re.M)
FAMILIES = {"squid", "propagation", "baselines"}


def imports():
    for path in PACKAGE.glob("*/**/*.py"):
        for module in re.findall(r"from unfolded_ce\.([\w.]+) import", path.read_text("utf-8")):
            yield path.relative_to(PACKAGE).parts, module.split(".")


def test_imports_point_one_way():
    assert set(ORDER) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    for own, other in imports():
        assert other[0] not in ORDER[ORDER.index(own[0]) + 1 :], (own, other)


def test_nothing_in_precoding_imports_another_family():
    for own, other in imports():
        if own[0] == other[0] == "precoding" and other[1] in FAMILIES:
            assert own[1] == other[1], (own, other)


def test_no_name_means_two_classes():
    texts = (path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    names = collections.Counter(n for t in texts for n in re.findall(r"^class ([A-Z]\w*)", t, re.M))
    assert max(names.values()) == 1, names.most_common(3)
