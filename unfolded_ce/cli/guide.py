"""What each command's help opens with."""

from typing import NamedTuple


class Guide(NamedTuple):
    """The arguments of a few typical calls, and the flags that most users need."""

    examples: tuple[str, ...]
    flags: str  # their names, with spaces between


GUIDES = {
    "train": Guide(
        (
            "--aps 10 --users 12",
            "--power-range -15dBm 1mW --steps 200",
            "--init runs/train/best.ckpt --channels mine.mat --out runs/tuned",
            "--network mine.py:Net --layers 4",
        ),
        "out steps seeds users modulation power_range network init channels resume",
    ),
    "evaluate": Guide(
        (
            "--ckpt runs/train/best.ckpt 2bit-ber",
            "--ckpt 2bit-v3 --methods ide2 unquantised --antenna-power 5mW",
            "--ckpt 2bit-v3 --pilots 25 --speed 3 --filter-order 8",
        ),
        "ckpt methods setups modulation users antenna_power waterfall subcarriers channels out",
    ),
    "study ber": Guide(
        (
            "--modulation 16qam --setups 20",
            "--layout co-located --taps 1 --subcarriers 200 --powers 6 8 10 12 14 16 20",
        ),
        "ckpt methods targets powers setups modulation users subcarriers channels out",
    ),
    "study size": Guide(
        (
            "--sizes 16 49 196 --methods gemm",
            "--sizes 49 784 --ckpt 2bit-messages --subcarriers 64",
        ),
        "sizes ckpt methods targets powers setups modulation subcarriers out",
    ),
    "study paper": Guide(
        ("--setups 20 --subcarriers 200",),
        "setups ckpt subcarriers antenna_power out",
    ),
    "study sweep": Guide(
        (
            "--vary antenna-power --values 0dBm 10dBm 20dBm --ckpt 2bit-v3",
            "--vary speed --values 0 3 10 --ckpt 2bit-v3 --subcarriers 200",
        ),
        "vary values ckpt methods setups modulation users subcarriers channels out",
    ),
    "study link": Guide(
        ("--filter-order 16 --standard nr", "--filter-order 12 --pilots 25 --speed 3"),
        "ckpt filter_order standard power_steps leakage_weights back_offs resolutions setups out",
    ),
    "study tune": Guide(("--bits 2 --subcarriers 100",), "bits methods factors setups out"),
    "precode": Guide(
        (
            "in.npz --ckpt 2bit-v3 --out out.npz",
            "H.mat --axes setups,users,antennas --snr 10 --modulation qpsk --method zf --out x.mat",
        ),
        "out ckpt method variable axes modulation receiver noise_power antenna_power snr",
    ),
    "generate": Guide(
        ("--setups 5 --users 10 --out in.mat",),
        "out setups seed aps antennas_per_ap users subcarriers modulation antenna_power",
    ),
    "inspect": Guide(
        ("channels.mat", "2bit-v3 --out steps.json", "best.ckpt --users 10 --out steps.png"),
        "out network style",
    ),
    "report": Guide(
        (
            "runs/paper",
            "runs/ber --show 2bit-ber power-control --rename power-control=Theirs --out paper",
        ),
        "out show rename baseline style point bound",
    ),
}
# What other programs call our flags.
SYNONYMS = {
    "--lr": ("--learning-rate",),
    "--epochs": ("--steps",),
    "--power": ("--antenna-power",),
    "--output": ("--out",),
    **dict.fromkeys(("--jobs", "--n-jobs", "--cores", "--processes"), ("--workers",)),
    "--gpu": ("--device",),
    **dict.fromkeys(("--pilots", "--speed", "--phase-error"), ("--estimate-error",)),
    **dict.fromkeys(("--checkpoint", "--ckpt", "--model"), ("--ckpt", "--init")),
}
