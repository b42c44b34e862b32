"""Laws that hold in every system. Each gives, for a system's seed, how far each case is from
breaking it. `tests/test_laws.py` runs them on a few systems, and `benchmarks/laws.py` on hundreds.

A case is named by a tuple of what it met: a method, and any impairment or setting.
"""

import contextlib
import functools
import io
import tempfile
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests import shortcuts
from tests.support import objective, plan_of, precoder
from tests.systems import scenario, system
from unfolded_ce.evaluation.runner import run
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED
from unfolded_ce.runtime.process_group import ProcessGroup

FOR_MSE = [name for name in SHIPPED if not name.endswith("-ber")]  # `ber_laws.py` has the others
LOCAL = tuple(name for name, entry in METHODS.items() if entry.family == "local")
IDE2 = ("ide2", "ide2@amplitudes=ours")
NAMES = (*(name for name in METHODS if name not in ("gemm", *LOCAL)), IDE2[1], *FOR_MSE)
# Those that a law does not hold for. `DEFECTS` in test_laws.py has a system for each kind.
OLDER = tuple(name for name in FOR_MSE if not name.endswith("-v3"))
HURT_BY_A_TRUE_CHANNEL = ("zf", "wf", "max-power", *IDE2, *OLDER)  # where users are alike
HURT_BY_MORE_APS = ("c2po", *IDE2)
POOR_WITH_FEW_USERS = (*IDE2, *OLDER)
SYMBOLS = 600  # of all users and setups together, at least; fewer make the MSE noisy
TIE_DB = -45  # no modulation needs less, so errors below this count as equal
IMPAIRMENTS = (
    {"filter_order": 0},
    {"filter_order": 8},
    {"back_off": 3},
    {"back_off": 3, "predistortion": True, "converter_bits": 3, "prefix": 4},
    {"filter_order": 4, "filter_position": "before", "back_off": 0},
)
ESTIMATES = ({"estimate_error": 0.2}, {"pilots": 1}, {"speed": 100}, {"phase_error": 20})
# A value for each setting of the link and of a study that should matter, with what it needs.
SETTINGS = {
    "estimate_error": (0.01, {}),
    "receiver": ("blind", {}),
    "refine": (1, {}),
    "leakage_weight": (5, {}),
    "known_aps": (2, {}),
    "pilots": (100, {"pilots": 30}),
    "pilot_power": (0.01, {"pilots": 30}),
    "speed": (10, {}),
    "carrier": (28e9, {"speed": 3}),
    "delay": (2e-3, {"speed": 3}),
    "phase_error": (5, {}),
    "filter_order": (6, {"filter_order": 4}),
    "filter_cutoff": (12e6, {"filter_order": 4}),
    "filter_position": ("before", {"filter_order": 4}),
    "back_off": (6, {}),
    "neighbour_spacing": (25e6, {"filter_order": 4}),
    "oversampling": (8, {"filter_order": 0}),
    "standard": ("nr", {"filter_order": 4}),
    "prefix": (8, {"filter_order": 4}),
    "predistortion": (True, {"back_off": 3}),
    "converter_bits": (4, {"filter_order": 0}),
    "converter_level_power": (1e-6, {"filter_order": 0}),
    "converter_energy": (9e-12, {"filter_order": 0}),
}


def _setups(seed):
    own = scenario(seed)
    return max(2, -(-SYMBOLS // (own.users * own.occupied_count)))


@functools.lru_cache(maxsize=256)
@torch.inference_mode()
def mse(name, seed, dtype=torch.float32):
    """[setups] on the ideal link."""
    inputs = uce.draw(scenario(seed), _setups(seed), seed, dtype=dtype)
    sent = precoder(name)(*inputs)
    exact = [
        values.to(torch.promote_types(values.dtype, torch.float64))
        for values in vars(sent).values()
    ]
    return objective(inputs[0].to(torch.float64), inputs[1].cdouble(), uce.Precoded(*exact)).numpy()


def _db(values):
    return 10 * np.log10(np.mean(values))


def some(choices, seed, count, but=()):
    """Successive seeds go through all of them, `but` for some."""
    choices = list(choices)
    places = ((seed * count + offset) % len(choices) for offset in range(min(count, len(choices))))
    return [choices[place] for place in places if choices[place] not in but]


def _evaluated(names, seed, setups=2, grid=(), **settings):
    options = {"setups": setups, "batch": setups, "baselines": False, "progress": False}
    return uce.evaluate(names, scenario(seed, **dict(grid)), seed=seed, **options, **settings)


def _link_mses(names, seed, grid=(), **link):
    """[names, setups] from an evaluation."""
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.no_further_symbols(patch)
        data = _evaluated(names, seed, _setups(seed), grid, receiver="common", **link).data
    return np.array([each["mse"] for each in data["points"][0]["methods"]])


def nothing_beats_the_limit(seed, names=NAMES):
    """dB by which a method's MSE is below that of `unquantised`, on its best setup."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "unquantised stopped")
        limit = mse("unquantised", seed)
    return {
        (name,): _db(np.max(limit / mse(name, seed))) for name in names if name != "unquantised"
    }


def the_limit_is_reached(seed):
    """dB by which `unquantised` in float32 may be off the optimum, also with a phase error."""
    gaps = {
        ("float32",): _db(
            np.max(mse("unquantised", seed) / mse("unquantised", seed, torch.float64))
        )
    }
    channel, symbols = uce.draw(scenario(seed), 2, seed)
    for degrees in (0, *some((1, 3, 10), seed, 1)):
        known = uce.estimate_channel(channel, uce.Link(phase_error=degrees), seed)
        gaps[(f"{degrees} degrees",)] = float(
            precoder("unquantised").solve(known, symbols)[1].max()
        )
    return gaps


def precisions_agree(seed, names=NAMES):
    """dB between float32 and float64. Rounding flips decisions, so this holds in the mean."""
    return {
        (name,): max(TIE_DB, _db(mse(name, seed)))
        - max(TIE_DB, _db(mse(name, seed, torch.float64)))
        for name in some(names, seed, 5)
    }


def no_collapse(seed):
    """dB by which a -v3 network is behind the best of our others of its bits, and IDE2."""
    behind = {}
    for bits in (1, 2, 3):
        name = f"{bits}bit-v3"
        rivals = [other for other in FOR_MSE if other.startswith(f"{bits}bit") and other < name]
        rivals.append("ide2@amplitudes=ours" + ("" if bits == 2 else f",bits={bits}"))
        best = min(_db(mse(rival, seed)) for rival in rivals)
        behind[(name,)] = max(TIE_DB, _db(mse(name, seed))) - max(TIE_DB, best)
    return behind


def impairments_never_help(seed, names=NAMES, but=HURT_BY_A_TRUE_CHANNEL):
    """dB that a method gains from a poor estimate, or from a transmitter behind that estimate.

    The transmitter also lowers the power, and so does a precoder that errs by more than it sends.
    Where that alone helps, the precoder's own MSE is near 0 dB, and the case is left out.
    """
    if not (names := some(names, seed, 3, but)):
        return {}
    (estimate,), (transmitter,) = some(ESTIMATES, seed, 1), some(IMPAIRMENTS, seed // 4, 1)
    links = {}, estimate, estimate | transmitter
    ideal, poor, both = (_link_mses(names, seed, **link) for link in links)
    gains = {}
    for number, name in enumerate(names):
        sound = poor[number] < 0.5
        if sound.any():
            gains[name, str(estimate)] = _db(ideal[number, sound]) - _db(poor[number, sound])
            gains[name, str(transmitter)] = _db(poor[number, sound]) - _db(both[number, sound])
    return gains


def _gains_between(names, seed, poorer, better, poorer_grid=(), better_grid=()):
    """dB by which each method's MSE is lower in what should be the `poorer` case."""
    if not names:
        return {}
    worse = _link_mses(names, seed, poorer_grid, **poorer).mean(1)
    sound = _link_mses(names, seed, better_grid, **better).mean(1)
    pairs = zip(names, worse, sound, strict=True)
    return {(name,): max(TIE_DB, _db(b)) - max(TIE_DB, _db(a)) for name, a, b in pairs if b < 0.5}


def knowing_fewer_aps_never_helps(seed, names=NAMES, but=HURT_BY_MORE_APS):
    """dB that a method gains if it knows each user's channel to only a quarter of the APs."""
    if scenario(seed).aps == 1:
        return {}
    fewer = {"known_aps": -(-scenario(seed).aps // 4)}
    return _gains_between(some(names, seed, 7, but), seed, fewer, {})


def a_second_stream_is_never_free(seed, names=NAMES, but=POOR_WITH_FEW_USERS):
    """dB that a method gains if users with two antennas take two streams in place of one."""
    one, two = ({"antennas_per_user": 2, "streams": count} for count in (1, 2))
    return _gains_between(some(names, seed, 4, but), seed, {}, {}, two, one)


def _counts(data):
    methods = data["points"][0]["methods"]
    return [
        {key: value for key, value in each.items() if key != "milliseconds"} for each in methods
    ]


def one_number_everywhere(seed, names=NAMES):
    """1 where Python, the command and the command's reused folder differ in anything."""
    (name,) = some(names, seed, 1)
    (estimate,), (transmitter,) = some(({}, *ESTIMATES), seed, 1), some(({}, *IMPAIRMENTS), seed, 1)
    link = estimate | transmitter
    flags = system(seed) | link | {"seed": seed, "setups": 2, "batch": 2}
    words = [
        f"--{key.replace('_', '-')}={value}".removesuffix("=True") for key, value in flags.items()
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        with pytest.MonkeyPatch.context() as patch:  # the baselines are left out, to save time
            patch.setattr("unfolded_ce.evaluation.studies._baselines", lambda *_: [])
            plan = plan_of("evaluate", "--ckpt", name, *words)
        cpu = torch.device("cpu")
        first, again = (_counts(run(plan, Path(folder), cpu, ProcessGroup())) for _ in range(2))
    in_python = _counts(_evaluated(name, seed, **link).data)
    same = first == again and first[0]["mse"] == in_python[0]["mse"]
    same = same and first[0]["errors"] == in_python[0]["errors"]
    return {(name, str(estimate), str(transmitter)): float(not same)}


def no_idle_setting(seed, names=NAMES, grid=()):
    """1 where a setting leaves the result as it is, and no refusal or warning names it."""
    (name,), (setting,) = some(names, seed, 1), some(SETTINGS, seed, 1)
    value, needs = SETTINGS[setting]
    before = _counts(_evaluated(name, seed, grid=grid, **needs).data)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            after = _evaluated(name, seed, grid=grid, **needs | {setting: value})
            same = _counts(after.data) == before
            said = [str(warning.message) for warning in warned]
        except uce.InputError as refusal:
            same, said = True, [str(refusal).replace("leakage weight", "leakage_weight")]
    return {(name, setting): float(same and not any(setting in message for message in said))}


class Law(NamedTuple):
    cases: Callable[[int], dict[tuple[str, ...], float]]
    most: float  # that any case may have
    claims: Collection[str]  # what its cases must meet on the first `systems`
    systems: int
    most_in_the_mean: float = np.inf  # that the size of a case's mean over all systems may have


LINKS = tuple(str(each) for each in (*ESTIMATES, *IMPAIRMENTS))
LAWS = {
    law.cases.__name__: law
    for law in (
        Law(nothing_beats_the_limit, 0.02, {*NAMES} - {"unquantised"}, 8),
        Law(the_limit_is_reached, 0.1, [f"{each} degrees" for each in (0, 1, 3, 10)], 8),
        Law(precisions_agree, np.inf, NAMES, 8, most_in_the_mean=0.3),
        Law(no_collapse, 1.0, [name for name in NAMES if name.endswith("-v3")], 8),
        Law(impairments_never_help, 1.0, {*NAMES, *LINKS} - {*HURT_BY_A_TRUE_CHANNEL}, 20),
        Law(knowing_fewer_aps_never_helps, 1.0, {*NAMES} - {*HURT_BY_MORE_APS}, 34),
        Law(a_second_stream_is_never_free, 1.0, {*NAMES} - {*POOR_WITH_FEW_USERS}, 14),
        Law(one_number_everywhere, 0, (*NAMES, *LINKS), len(NAMES)),
        Law(no_idle_setting, 0, (*NAMES, *SETTINGS), len(NAMES)),
    )
}


def joined(prefix, names, law, claims, systems):
    """One of the laws above, with its limit, for other precoders."""
    cases = functools.update_wrapper(functools.partial(law, names=names), law)
    cases.__name__ = f"{prefix}_{law.__name__}"
    return LAWS[law.__name__]._replace(cases=cases, claims=(*names, *claims), systems=systems)


# A local precoder may gain from serving fewer users, so the law of fewer APs is not theirs.
LAWS |= {
    law.cases.__name__: law
    for law in (
        joined("local", LOCAL, nothing_beats_the_limit, (), 8),
        joined("local", LOCAL, precisions_agree, (), 4),
        joined("local", LOCAL, impairments_never_help, (), 4),
        joined("local", LOCAL, a_second_stream_is_never_free, (), 2),
        joined("local", LOCAL, one_number_everywhere, (), 4),
        joined("local", LOCAL, no_idle_setting, (), 4),
    )
}
