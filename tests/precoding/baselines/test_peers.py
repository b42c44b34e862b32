import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import (
    ALL_BITS,
    assert_legal,
    mse_db,
    normal,
    objective,
    precoder,
    problem,
    tensors,
)
from unfolded_ce.signal.alphabet import nearest_in_hull

PEERS = ("ide2", "c2po", "qcm")
pytestmark = pytest.mark.filterwarnings("ignore::unfolded_ce.ChannelWarning")


def rows(precoders, scenario, setups, **options):
    settings = {"setups": setups, "batch": setups, "baselines": False, "progress": False}
    return uce.evaluate(precoders, scenario, **settings, **options).rows


@pytest.mark.parametrize("amplitudes", ["full", "ours"])
@pytest.mark.parametrize("bits", ALL_BITS)
@pytest.mark.parametrize("name", PEERS)
def test_the_waveform_is_legal_with_a_dead_ap_and_a_blank_user(name, bits, amplitudes):
    data = problem(aps=6)
    data["taps"][0, :, 0], data["taps"][0, ..., :2] = 0, 0
    channel, symbols = tensors(data, torch.float32)
    peer = precoder(f"{name}@bits={bits},amplitudes={amplitudes}")
    sent = uce.precode(peer, channel, symbols)
    assert_legal(sent.waveform, sent.power, bits, 0.05)
    dead, *live = sent.power.flatten()
    assert dead == 0 and all(power == 0.05 for power in live) == (amplitudes == "full")
    odd, plain = objective(channel, symbols, peer(channel, symbols))
    assert odd < 1.001 and plain < 0.5


@pytest.mark.parametrize("name", PEERS)
def test_the_channels_scale_does_not_matter_once_noise_is_negligible(name):
    channel, symbols = uce.draw(uce.Scenario(aps=16, users=6, subcarriers=32, antenna_power=10), 8)
    found = []
    for scale in (1, 1e4):
        scaled = channel.scaled(torch.full((8, 16), scale))
        found.append(
            10 * objective(scaled, symbols, precoder(name)(scaled, symbols)).log10().mean()
        )
    assert abs(found[0] - found[1]) < 0.3 and found[0] < -8


@torch.no_grad()
@pytest.mark.parametrize("case", ["qpsk", "qam16"])
def test_against_their_authors_code(reference, case):
    data = {k.removeprefix(f"{case}_"): v for k, v in reference("flat_peers.npz").items()}
    antennas = data["channel"].shape[-1]
    powers = {"noise_power": data["noise_power"], "antenna_power": 1 / antennas}
    grid = {"occupied": [0], "subcarriers": 1, "antennas_per_ap": antennas}
    channel = uce.channel_from_taps(data["channel"][:, None], **grid, **powers)
    symbols = torch.tensor(data["symbols"][..., None], dtype=torch.complex64)

    def decibels(sent):
        return float(10 * objective(channel, symbols, sent).mean().log10())

    best = decibels(uce.load("2bit-v2")(channel, symbols))
    for name in ("ide2", "c2po"):
        waveform = torch.tensor(data[name][..., None] * antennas**0.5).to(symbols)
        theirs = decibels(uce.Precoded.of(channel, symbols, waveform))
        ours = decibels(precoder(name)(channel, symbols))
        assert ours < theirs + 0.3
        assert best < min(ours, theirs)


@pytest.mark.parametrize(("snr", "ber"), [(0, 8.7e-2), (6, 8.8e-3), (9, 1.25e-3), (12, 1.1e-4)])
def test_ide2_gives_the_published_bers(snr, ber):
    """They were read by eye from its repository. This averages the noise out of the count."""
    flat = {"layout": "co-located", "taps": 1, "subcarriers": 1, "antennas_per_ap": 64}
    channel, symbols = uce.draw(uce.Scenario(**flat, snr=snr), 1200)
    received = channel.apply(precoder("ide2")(channel, symbols).waveform)
    margins = torch.view_as_real(received) * torch.view_as_real(symbols).sign()
    assert float(torch.erfc(margins).mean() / 2) == pytest.approx(ber, rel=0.2)


def test_ide2_beats_the_papers_algorithm_and_expectation_propagation_beats_it():
    names = ["power-control", "ide2", "ide2@amplitudes=ours", "2bit-v2"]
    table = rows(names, uce.Scenario(subcarriers=40), 10)
    assert (np.diff([row["mse_db"] for row in table]) < -1).all()
    assert [row["baseline"] for row in table] == ["Power control"] * 4
    assert 0 < table[1]["gain_db_low"] < table[1]["gain_db"] < table[2]["gain_db_low"]


def test_the_aware_wiener_filter_is_the_reference_under_an_estimate():
    names, scenario = ["wf-linear", "wf-aware", "2bit-v2"], uce.Scenario(subcarriers=40)
    plain, aware = rows(names[:2], scenario, 4)
    assert aware["mse_db"] == pytest.approx(plain["mse_db"], abs=1e-3)
    with pytest.warns(uce.ChannelWarning, match="wf-aware"):
        plain, aware, network = rows(names, scenario, 8, estimate_error=0.03)
    assert aware["mse_db"] + 2 < network["mse_db"] < plain["mse_db"]


def test_precode_takes_a_peer(cli):
    data = problem()
    np.savez("in.npz", **data)
    cli("precode in.npz --method c2po@amplitudes=ours --bits 3 --out out.npz").succeeded()
    wanted = uce.precode(precoder("c2po@amplitudes=ours,bits=3"), *tensors(data, torch.float32))
    np.testing.assert_allclose(np.load("out.npz")["power"], wanted.power, rtol=1e-4)


@pytest.mark.parametrize("layout", ["near-far", "clustered"])
@pytest.mark.parametrize("name", PEERS)
def test_no_peer_ends_worse_than_its_start(name, layout):
    channel, symbols = uce.draw(uce.Scenario(layout=layout, subcarriers=20, snr=50), 6)
    peer = precoder(name)
    own, start = (objective(channel, symbols, f(channel, symbols)) for f in (peer, peer._start))
    assert (own <= start * 1.0001).all() and own.mean() < 0.6


def test_ide2_improves_on_its_start_where_gains_differ_widely():
    inputs = uce.draw(uce.Scenario(layout="near-far", subcarriers=40, snr=40), 6)
    assert mse_db(precoder("ide2"), *inputs) < mse_db(precoder("ide2")._start, *inputs) - 1.5


@pytest.mark.parametrize("bits", [3, 4])
def test_c2po_projects_onto_the_alphabets_hull(bits):
    """A projection leaves no point of the hull at an acute angle from where it came."""
    signal = torch.tensor(normal(np.random.default_rng(0), 500))
    points = torch.exp(1j * np.pi * (2 * torch.arange(2**bits).double() + 1) / 2**bits)
    clipped = nearest_in_hull(signal, bits)[:, None]
    assert ((signal[:, None] - clipped).conj() * (points - clipped)).real.max() < 1e-9
    normals = points * np.exp(1j * np.pi / 2**bits)
    assert (clipped * normals.conj()).real.max() < np.cos(np.pi / 2**bits) + 1e-9
