"""Our -v3 and -ber networks in plain NumPy, to be read and ported.

    unfolded-ce inspect 2bit-ber --out steps.json
    unfolded-ce generate --setups 2 --subcarriers 64 --out in.npz
    python examples/portable/precode.py steps.json in.npz out.npz --symbol-modulation qpsk

It does what `unfolded-ce precode` does on an ideal link, without the search and the polish.
examples/portable/README.md has the same equations in the same order. Read the files in this order:

    network.py     from a channel and symbols to a waveform, in one tier of APs or two
    loop.py        the iteration of expectation propagation
    users.py       what the -ber networks add at the users
    channel.py     the channel, as one matrix for each bin
    aps.py         the APs' tiers and amplitudes
    steps.py       the learned steps, and the conditions that they follow
"""

import argparse
import json
import zipfile
from pathlib import Path

import numpy as np
from channel import Channel
from network import precode
from users import NEEDED_SNR_DB, is_of

INPUTS = ["taps", "symbols", "occupied", "subcarriers", "antennas_per_ap"]
POWERS = ["noise_power", "antenna_power"]


def read_steps(path, modulation):
    export = json.loads(path.read_text("utf-8-sig"))
    controller = export.get("architecture", {}).get("controller")
    if controller not in ("adaptive", "ber") or "axes" not in export:
        raise ValueError(
            f"{path} is not the export of a -v3 or -ber network with named axes: write one with "
            "unfolded-ce inspect 2bit-v3 --out steps.json"
        )
    if export["architecture"]["bits"] not in (1, 2, 3):
        raise ValueError("this example covers 1 to 3 phase bits")
    if controller == "ber" and modulation is None:
        raise ValueError("a -ber network must know the modulation: give --symbol-modulation")
    return export


def read_setups(path, modulation):
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is not an .npz file")
    data = dict(np.load(path))
    if missing := [name for name in INPUTS + POWERS if name not in data]:
        raise ValueError(f"{path} lacks {', '.join(missing)}, which unfolded-ce generate writes")
    taps, symbols = data["taps"], data["symbols"]
    if taps.ndim != 4 or symbols.shape != (len(taps), taps.shape[2], len(data["occupied"])):
        raise ValueError(
            "taps must be [setups, taps, users, antennas], and symbols [setups, users, occupied]"
        )
    if not (np.isfinite(taps).all() and np.isfinite(symbols).all()):
        raise ValueError(f"{path} holds NaN or Inf")
    if not taps.any(axis=(1, 2)).all():
        raise ValueError("this example needs every antenna to reach a user")
    if modulation and not is_of(symbols, modulation):
        raise ValueError(f"the symbols are not {modulation.upper()} with a mean energy of 1")
    return data


def precode_all(export, data, modulation):
    """The network works with a noise power of 1, where an antenna's full power is |x| = 1."""
    noise_power, antenna_power = (float(data[name]) for name in POWERS)
    grid = data["occupied"], int(data["subcarriers"]), int(data["antennas_per_ap"])
    results = []
    for taps, symbols in zip(data["taps"], data["symbols"], strict=True):
        channel = Channel(taps * np.sqrt(antenna_power / noise_power), *grid)
        results.append(precode(export, channel, symbols.astype(complex), modulation))
    waveform, amplitude, beta = map(np.array, zip(*results, strict=True))
    return {
        "waveform": waveform * np.sqrt(antenna_power),
        "power": amplitude**2 * antenna_power,
        "beta": beta / np.sqrt(noise_power),
        "occupied": data["occupied"],
        "format_version": 1,
    }


def write(path, arrays):
    """Beside the destination first, so that a failure leaves an older file whole."""
    unfinished = path.with_name(f"{path.name}.unfinished")
    with unfinished.open("wb") as file:
        np.savez(file, **arrays)
    unfinished.replace(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("steps", type=Path, help="from unfolded-ce inspect CKPT --out STEPS.json")
    parser.add_argument("input", type=Path, help="from unfolded-ce generate --out IN.npz")
    parser.add_argument("output", type=Path, help="the .npz file to write")
    parser.add_argument("--symbol-modulation", type=str.lower, choices=NEEDED_SNR_DB)
    arguments = parser.parse_args()
    modulation, output = arguments.symbol_modulation, arguments.output
    try:
        if output.resolve() in (arguments.input.resolve(), arguments.steps.resolve()):
            raise ValueError("the output is an input file, which would be lost")
        export = read_steps(arguments.steps, modulation)
        data = read_setups(arguments.input, modulation)
        output.parent.mkdir(parents=True, exist_ok=True)
        write(output, precode_all(export, data, modulation))
    except (UnicodeDecodeError, json.JSONDecodeError):
        parser.exit(2, f"error: {arguments.steps} is not a JSON file\n")
    except (OSError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
