"""The laws of the precoders that aim at the BER, in the manner of `laws.py` and on its systems.

Successive seeds go through the modulations. Each setup runs around its own waterfall.
"""

import functools
import math
import warnings
from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtri

import unfolded_ce as uce
from tests import laws
from tests.laws import ESTIMATES, IMPAIRMENTS, LINKS, SETTINGS, Law, some
from tests.support import ROUNDING, precoder
from tests.systems import scenario
from unfolded_ce.channel.crossing import factor_to_crossing
from unfolded_ce.link.receiver import own_gains
from unfolded_ce.measures.curves import crossing
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED
from unfolded_ce.precoding.error_rate import BER_FLOOR, expected_ber
from unfolded_ce.precoding.loss import leakage
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL
from unfolded_ce.signal.regions import expected_bit_errors

NAMES = ("2bit-ber", "1bit-ber", "gemm@iterations=100")
TINY_GRIDS = (1, 2, 4)
MODULATIONS = ("qpsk", "16qam", "qpsk", "16qam", "64qam", "8psk", "256qam", "bpsk")
GRID = {"subcarriers": 64}  # enough for a user to learn its gain from one OFDM symbol
QUANTISED = [name for name, entry in METHODS.items() if "bits" in entry.settings]
EVERY_METHOD = (*laws.NAMES, *laws.LOCAL, *NAMES, ROUNDING)
FOUR_SETUPS = {"setups": 4, "batch": 4, "baselines": False, "progress": False}
SYMBOLS = 600  # at each power, at least
STEPS = np.array([0, 3, 6, 10, 15, 22, 40])  # dB over the power that an ideal Wiener filter needs


def _scenario(seed):
    return scenario(seed, modulation=some(MODULATIONS, seed, 1)[0], **GRID)


def _name(seed):
    """They take turns. Their number is prime to that of the modulations, so each meets all."""
    return some(NAMES, seed, 1)[0]


def _factors(channel):
    setups = (channel.select(slice(index, index + 1)) for index in range(channel.setups))
    return np.array([factor_to_crossing(setup, channel.modulation) for setup in setups])


def _near_its_waterfall(own, seed):
    factor = 4 * np.median(_factors(uce.draw(own, 4, seed)[0]))
    power = {"antenna_power": own.antenna_power * factor}
    if own.layout != "cell-free":
        power = {"snr": min(100, own.snr + 10 * math.log10(factor))}
    return uce.Scenario.from_mapping(own.to_mapping() | power)


def along_waterfall(seed, dtype=torch.float32):
    """A channel and symbols with the system's setups at each of the STEPS."""
    own = _scenario(seed)
    setups = max(2, -(-SYMBOLS // (own.users * own.occupied_count)))
    channel, symbols = uce.draw(own, setups, seed, dtype=torch.float64)
    factors = torch.from_numpy(np.outer(10 ** (STEPS / 10), _factors(channel)).ravel())
    coefficients = channel.coefficients.repeat(len(STEPS), 1, 1, 1)
    channel = replace(channel, coefficients=coefficients * factors.sqrt()[:, None, None, None])
    channel = channel.to(dtype)
    return channel, symbols.repeat(len(STEPS), 1, 1).to(channel.coefficients)


@functools.lru_cache(maxsize=2048)
@torch.inference_mode()
def waterfall(name, seed, dtype=torch.float32):
    """At each of the STEPS, the expected BER and the share of the power out of band."""
    channel, symbols = along_waterfall(seed, dtype)
    sent = precoder(name)(channel, symbols)
    measured = (
        expected_ber(channel, symbols, sent, torch.ones(1, 1), "per-user"),
        leakage(channel, sent),
    )
    return [each.view(len(STEPS), -1).mean(-1).double().numpy() for each in measured]


def effective_snr_db(ber):
    """The SNR at which QPSK has this BER. Rates far below the floor count as equal."""
    return 20 * np.log10(-ndtri(np.minimum(ber + BER_FLOOR, 0.49)))


def never_needs_more_power(seed):
    """dB that 2bit-ber needs beyond 2bit-v3, for each target that 2bit-v3 reaches."""
    ours, other = (waterfall(name, seed)[0] for name in ("2bit-ber", "2bit-v3"))
    more = {}
    for target in (1e-3, 1e-4):
        if math.isfinite(needed := crossing(STEPS, other, target)):
            more[f"{target:g}", _scenario(seed).modulation] = (
                max(crossing(STEPS, ours, target), STEPS[0]) - needed
            )
    return more


def no_higher_floor(seed):
    """The BER of 2bit-ber over that of 2bit-v3 at the highest power, with 1e-5 added to both."""
    ours, other = (waterfall(name, seed)[0][-1] for name in ("2bit-ber", "2bit-v3"))
    return {(_scenario(seed).modulation,): (ours + BER_FLOOR) / (other + BER_FLOOR)}


def no_more_out_of_band(seed):
    """Per cent of its power that 2bit-ber sends out of band beyond 2bit-v3, over all powers."""
    ours, other = (waterfall(name, seed)[1].mean() for name in ("2bit-ber", "2bit-v3"))
    return {(_scenario(seed).modulation,): 100 * (ours - other)}


@torch.inference_mode()
def no_worse_on_a_tiny_grid(seed, least_users=5):
    """dB of effective SNR by which 2bit-ber is behind 2bit-v3, on 1, 2 or 4 flat subcarriers.

    As in a study, each user learns its gain from 32 symbols, each scaled by its own beta. With very
    few users the law does not hold.
    """
    if scenario(seed).users < least_users:
        return {}
    (size,) = some(TINY_GRIDS, seed, 1)
    grid = {"subcarriers": size, "occupied": size, "taps": 1}
    own = _near_its_waterfall(uce.Scenario.from_mapping(_scenario(seed).to_mapping() | grid), seed)
    channels, count = 4, 32 // size
    channel, symbols = uce.draw(own, channels * count, seed)
    channel = channel.select(torch.arange(channels).repeat_interleave(count))

    def joined(values):
        return values.expand_as(symbols).unflatten(0, (channels, count)).transpose(1, 2).flatten(2)

    def snr_db(name):
        sent = precoder(name)(channel, symbols)
        beta, wanted = joined(sent.beta[:, None, None]), joined(symbols)
        scaled = beta * joined(channel.apply(sent.waveform))
        gain = own_gains(scaled, wanted, own.modulation, 1.0)
        errors = expected_bit_errors(scaled / gain, wanted, (beta / gain) ** 2, own.modulation)
        return effective_snr_db(float(errors.mean()) / BITS_PER_SYMBOL[own.modulation])

    return {(f"{size} subcarriers", own.modulation): snr_db("2bit-v3") - snr_db("2bit-ber")}


@torch.inference_mode()
def nothing_beats_the_bound(seed):
    """The bound over a method's BER, on the setup and at the power where that is largest.

    Setups on which the bound is in doubt count too.
    """
    channel, symbols = along_waterfall(seed)
    low = slice(2 * len(symbols) // len(STEPS))  # at the higher powers the bound is 0
    channel, symbols, ratios = channel.select(low), symbols[low], {}
    (bits,) = some((2, 1, 3), seed, 1)
    with warnings.catch_warnings(action="ignore"):
        bound = uce.ber_bound(channel, symbols, bits)
    own = [name for name in SHIPPED if name.startswith(f"{bits}bit")]
    for name in (*own, *some(QUANTISED, seed, 3)):
        sent = precoder(name if name in own else f"{name}@bits={bits}")(channel, symbols)
        ber = expected_ber(channel, symbols, sent, torch.ones(1, 1), "per-user").numpy()
        ratios[name, channel.modulation] = float(np.max(bound / (ber + 1e-12)))
    return ratios


def no_leap_towards_silence(seed):
    """By how much a setup's BER is above its least at any lower power. Silence has 0.5."""
    channel, symbols = along_waterfall(seed)
    top = slice(-len(symbols) // len(STEPS) * 3, None)  # past the waterfall
    channel, symbols, leaps = channel.select(top), symbols[top], {}
    for name in {NAMES[-1], *some(EVERY_METHOD, seed, 5)}:
        with torch.inference_mode():
            sent = precoder(name)(channel, symbols)
        ber = expected_ber(channel, symbols, sent, torch.ones(1, 1), "per-user").view(3, -1)
        leaps[name, channel.modulation] = float((ber - ber.cummin(0).values).max())
    return leaps


def precisions_agree_in_ber(seed):
    """dB of effective SNR between float32 and float64, over all powers."""
    name = _name(seed)
    single, double = (waterfall(name, seed, dtype)[0] for dtype in (torch.float32, torch.float64))
    return {(name,): float(np.mean(effective_snr_db(single) - effective_snr_db(double)))}


def impairments_never_lower_the_ber(seed):
    """dB of effective SNR gained from a poor estimate, or from a transmitter behind it."""
    name = _name(seed)
    (estimate,), (transmitter,) = some(ESTIMATES, seed, 1), some(IMPAIRMENTS, seed, 1)
    own = _near_its_waterfall(_scenario(seed), seed)
    ideal, poor, both = (
        effective_snr_db(
            uce.evaluate(name, own, seed=seed, **FOUR_SETUPS, **link).rows[0]["expected_ber"]
        )
        for link in ({}, estimate, estimate | transmitter)
    )
    return {(name, str(estimate)): poor - ideal, (name, str(transmitter)): both - poor}


def one_ber_everywhere(seed):
    """1 where Python, the command and the command's reused folder differ in anything."""
    return laws.one_number_everywhere(seed, NAMES)


def no_idle_setting_for_ber(seed):
    """1 where a setting leaves the result as it is, and no refusal or warning names it."""
    return laws.no_idle_setting(seed, NAMES, GRID)


BER_LAWS = {
    law.cases.__name__: law
    for law in (
        Law(never_needs_more_power, 0.5, ("0.001", "0.0001", *MODULATIONS), 15),
        Law(no_higher_floor, 2.0, MODULATIONS, 8),
        Law(no_more_out_of_band, 1.0, MODULATIONS, 8),
        Law(no_worse_on_a_tiny_grid, 0.5, [f"{size} subcarriers" for size in TINY_GRIDS], 9),
        Law(nothing_beats_the_bound, 1.0, (*SHIPPED, *QUANTISED, *MODULATIONS), 8),
        Law(no_leap_towards_silence, 0.25, (*EVERY_METHOD, *MODULATIONS), 8),
        Law(precisions_agree_in_ber, np.inf, NAMES, 4, most_in_the_mean=0.3),
        Law(impairments_never_lower_the_ber, 1.0, (*NAMES, *LINKS), 5),
        Law(one_ber_everywhere, 0, (*NAMES, *LINKS), 6),
        Law(no_idle_setting_for_ber, 0, (*NAMES, *SETTINGS), len(SETTINGS)),
    )
}
