"""The one rule for what a command may replace.

What we did not write is never replaced without `overwrite`, and what we wrote is never left stale.
A single file carries the mark of the command that wrote it, in a place that saving it again loses.
A report's folder keeps the digests of its files, so a file that was edited there counts as yours.
"""

import contextlib
import hashlib
import json
import mmap
from collections.abc import Iterable, Mapping
from pathlib import Path

from unfolded_ce.errors import InputError
from unfolded_ce.runtime.disk import make_folder, read_bytes, write_atomically

RECORD = ".unfolded-ce.json"  # by the name of each file, the digests that we have given it
SIGNS = {  # near the start of a file, in every release
    "report.html": b"<title>unfolded-ce:",
    "results.csv": b"family,phase_bits,iterations,sweeps,setups,",
    "crossings.csv": b"target_ber,verdict,setting,",
}
FIGURES = """
    waterfall ber mse rate bler aclr leakage receive_leakage frontiers ber_by_depth mse_by_depth
    power_map mse_by_aclr mse_by_power radiated_spectrum ber_by_user mse_by_time evm_by_user
    rate_cdf constellations transmit_spectrum receive_spectrum power_by_size time_by_size
    power_by_time
""".split()  # noqa: SIM905
TABLES = "ber mse coded leakage cost worst_users crossings gaps frontiers ridges sizes".split()  # noqa: SIM905
REPORT_FILES = (  # all that a report may have
    "report.html",
    *(f"{name}.csv" for name in ("results", "users", "crossings", "waterfall", "frontiers")),
    *(f"{name}.tex" for name in TABLES),
    *(f"{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf")),
)


def _refusal(path: Path, writer: str) -> InputError:
    return InputError(
        f"{path} would be lost, and is not as {writer} wrote it: choose another --out, or replace "
        "it with --overwrite (overwrite=True in Python)"
    )


def mark_of(command: str) -> str:
    return f"Written by unfolded-ce {command}"


def check_replaceable(path: Path, command: str, overwrite: bool) -> None:
    """Refuse a file that lacks the mark of this `command`. An empty one has nothing to lose."""
    if overwrite or not path.is_file() or not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content.rfind(mark_of(command).encode()) < 0:
            raise _refusal(path, f"the command {command}")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def own_files(folder: Path) -> dict[str, str]:
    """The digest of each file of a report that is still as we wrote it."""
    there = {n: _digest(read_bytes(folder / n)) for n in REPORT_FILES if (folder / n).is_file()}
    if not (folder / RECORD).exists():  # earlier releases kept none, and wrote all these names
        signed = SIGNS.keys() & there.keys()
        return there if any(SIGNS[n] in read_bytes(folder / n, 300) for n in signed) else {}
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        written = json.loads(read_bytes(folder / RECORD))
        return {name: digest for name, digest in there.items() if digest in written.get(name, ())}
    return {}


def check_free(folder: Path, names: Iterable[str] = REPORT_FILES) -> None:
    """Refuse a folder in which one of these files is a user's."""
    own = own_files(folder)
    for name in names:
        if name not in own and (folder / name).exists():
            raise _refusal(folder / name, "we")


def replace_report(folder: Path, files: Mapping[str, bytes | str], overwrite: bool) -> None:
    """Write these `files`, and remove those of our last report that this one lacks."""
    assert files.keys() <= {*REPORT_FILES}
    if not overwrite:
        check_free(folder, files)
    contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
    old, new = own_files(folder), {name: _digest(each) for name, each in contents.items()}
    make_folder(folder)
    # The record comes first and has both, so that after a kill each file is still known as ours.
    record = {name: [side[name] for side in (old, new) if name in side] for name in old | new}
    write_atomically(folder / RECORD, json.dumps(record))
    for name in old.keys() - new.keys():
        (folder / name).unlink()
    for name, content in contents.items():
        write_atomically(folder / name, content)
