"""The largest problem that is accepted. Checked from shapes alone, before any allocation."""

from unfolded_ce.errors import InputError

MAX_SIZES = {"users": 1024, "antennas": 16384, "APs": 4096, "subcarriers": 131072, "taps": 8192}
MAX_ENTRIES = 2**28  # in any one array of one setup: 2 GiB as complex64
MAX_SHORT_TAPS = 32  # a longer channel is worked on as its frequency response
MAX_LOADED_ENTRIES = 2**29  # of a variable in .npz or MATLAB v5, which are read whole
MAX_MATLAB_ENTRIES = 2**27 - 64  # complex entries of a variable that we write to .mat
MAX_SETUPS = 10**7
MAX_SNR_DB = 200  # of one link, so that sums of such gains still fit in float32


def check_sizes(*, taps: int, users: int, antennas: int, aps: int, subcarriers: int) -> None:
    """Refuse a setup beyond the limits. For a response per subcarrier, `taps` is its length."""
    sizes = {"users": users, "antennas": antennas, "APs": aps, "subcarriers": subcarriers}
    for name, size in sizes.items():
        if not 1 <= size <= MAX_SIZES[name]:
            raise InputError(f"{size} {name}: the limits are 1 to {MAX_SIZES[name]}")
    arrays = {
        "the channel": (taps if taps <= MAX_SHORT_TAPS else subcarriers) * users * antennas,
        "the delayed signals": min(taps, MAX_SHORT_TAPS) * max(users, antennas) * subcarriers,
        "the waveform (antennas x subcarriers)": antennas * subcarriers,
        "the factorisation (users^2 x subcarriers)": users**2 * subcarriers,
        "the power step (APs x users x subcarriers)": aps * users * subcarriers,
    }
    for name, entries in arrays.items():
        if entries > MAX_ENTRIES:
            raise InputError(f"{name} needs {entries:,} entries; the limit is {MAX_ENTRIES:,}")


def check_aps(antennas: int, antennas_per_ap: int) -> None:
    """Refuse antennas that do not divide into APs."""
    if antennas % antennas_per_ap:
        raise InputError(
            f"{antennas} antennas do not divide by antennas_per_ap ({antennas_per_ap})"
        )


def check_taps(taps: int, subcarriers: int) -> None:
    """Refuse an impulse response that is empty or does not fit in one OFDM symbol."""
    if taps > subcarriers:
        raise InputError(f"more taps ({taps}) than subcarriers ({subcarriers})")
    if not 1 <= taps <= MAX_SIZES["taps"]:
        raise InputError(f"{taps} taps: the limits are 1 to {MAX_SIZES['taps']}")
