import pytest

from unfolded_ce.errors import InputError
from unfolded_ce.files.config import read_config, write_config
from unfolded_ce.training.start import Request, resolve, saved_settings

TEXT = "# café\nsteps: 1e3\nlearning_rate: 1e-3\nbits: .inf\n"
TEXT += "scenario:\n  modulation: qpsk\n  users: 10\n"


def load(tmp_path, content):
    path = tmp_path / "config.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    start = resolve(Request(read_config(path, trains=True), tmp_path / "run"))
    return saved_settings(start.network, start.config)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("qpsk", "QPSK"),
        TEXT.replace("learning_rate", "Learning-Rate"),
        TEXT.replace("users: 10", "users: 010"),
        TEXT.replace(": ", ":\t").replace("\n", "\t\n"),
        TEXT.replace(" ", "\xa0"),
    ],
)
def test_yaml_as_people_save_it(tmp_path, content):
    config = load(tmp_path, content)
    assert (config["steps"], config["learning_rate"], config["bits"]) == (1000, 0.001, "inf")
    assert (config["scenario"]["modulation"], config["scenario"]["users"]) == ("qpsk", 10)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("stpes: 3", "did you mean 'steps'"),
        ("scenario:\n  user: 3", "did you mean 'users'"),
        ("users: 3", "belongs under 'scenario:'"),
        ("steps: 1\nsteps: 2", "line 2: 'steps' is given twice"),
        ("steps: 2.5", "whole number"),
        ("steps: yes", "whole number"),
        ("learning_rate: 0,01", "finite number"),
        ("learning_rate: .nan", "finite number"),
        ("bits: 0", "1 to 16"),
        ("scenario:\n\tusers: 3", "not tabs"),
        ("", "is empty"),
        ("steps:", "steps needs a value"),
        ("- steps", "'name: value'"),
        ("format_version: 4", "newer"),
        ("steps: !!python/name:os.system", "constructor"),
        ("init: caf\xe9".encode("cp1252"), "line 1: not UTF-8"),
    ],
)
def test_wrong_configs_name_their_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, content)


def test_a_resolved_config_reads_back(tmp_path):
    config = load(tmp_path, TEXT)
    write_config(tmp_path / "resolved.yaml", config)
    assert load(tmp_path, (tmp_path / "resolved.yaml").read_bytes()) == config
