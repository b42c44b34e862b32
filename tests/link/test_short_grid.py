"""A short grid is the same system, for every setting of the link."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import results
from unfolded_ce.channel.streams import Stream
from unfolded_ce.evaluation.run_settings import SimulationSettings
from unfolded_ce.evaluation.sampler import on_short_grid, sampler_of, source_of, tuning_setups
from unfolded_ce.link.short_grid import shortened
from unfolded_ce.precoding.reception import receive
from unfolded_ce.settings import field_types

SYSTEM = {"aps": 4, "users": 3, "side": 100, "subcarriers": 1000}
LINKS = [
    {"pilots": 2, "pilot_power": "0.1mW"},
    {"pilots": 40, "pilot_power": "1uW", "known_aps": 3},
    {"speed": 50, "carrier": "6GHz", "delay": "0.2ms", "phase_error": 5, "pilots": 3},
    {"filter_order": 8, "filter_cutoff": "9.1MHz", "neighbour_spacing": "18.1MHz"},
    {"filter_order": 24, "standard": "nr", "oversampling": 6},
    {"filter_order": 6, "filter_position": "before", "back_off": 9, "predistortion": True},
    {"converter_bits": 4, "converter_level_power": 1e-4, "converter_energy": 1e-11, "prefix": 12},
]


def on_both_grids(link, **scenario):
    run = SimulationSettings.from_mapping({"scenario": SYSTEM | scenario, "link": link})
    sources = source_of(run), on_short_grid(run, source_of(run), 32)
    return [sampler_of(run, source).draw(Stream.TEST, range(6))[0] for source in sources]


def mse_db(examples):
    received = receive(examples, uce.load("wf-aware")(examples.estimate, examples.symbols))
    return np.mean([10 * np.log10(received.mse(setup)) for setup in range(6)])


def test_the_links_have_every_setting():
    assert {name for link in LINKS for name in link} == {*field_types(uce.Link)}


@pytest.mark.parametrize("link", LINKS, ids=lambda link: ",".join(link))
def test_a_short_grid_has_the_same_link(link):
    full, short = on_both_grids(link)
    assert short.channel.subcarriers <= 64
    for name in ("coefficients", "error_variance"):
        torch.testing.assert_close(getattr(short.estimate, name), getattr(full.estimate, name))
    if full.transmitter:
        assert short.transmitter.prefix == full.transmitter.prefix
        assert short.transmitter.mean_droop == pytest.approx(full.transmitter.mean_droop, rel=0.01)
    assert mse_db(short) == pytest.approx(mse_db(full), abs=0.8)


@pytest.mark.parametrize(
    ("link", "taps"),
    [({"filter_order": 0, "prefix": 8}, 12), ({"filter_order": 8, "prefix": 12}, 1)],
)
def test_what_outlasts_the_prefix_keeps_the_full_grid(link, taps):
    assert on_both_grids(link, taps=taps)[1].channel.subcarriers == 1000


def test_so_does_a_band_beside_dc_behind_a_filter():
    channel = uce.draw(uce.Scenario(**SYSTEM), 1)[0]
    beside = replace(channel, occupied=torch.arange(1, 301))
    assert shortened(beside, 64, uce.Link(), 30e6).subcarriers == 64
    assert shortened(beside, 64, uce.Link(filter_order=4), 30e6) is beside


def test_training_and_tuning_meet_the_estimate_of_the_full_grid():
    link = LINKS[0]
    run = SimulationSettings.from_mapping({"scenario": SYSTEM, "link": link})
    (full,) = sampler_of(run, source_of(run)).draw(Stream.VALIDATION, range(4))
    data = uce.ChannelDataModule(run.scenario, link=run.link, short_grid=32)
    for short in (next(iter(data.val_dataloader()))[0], tuning_setups(run, source_of(run), 4)):
        assert short.channel.subcarriers <= 64
        torch.testing.assert_close(short.estimate.coefficients, full.estimate.coefficients)


def test_the_waterfall_ends_at_the_mse_of_its_table(study, brief_baselines):
    system = "--aps 16 --users 8 --subcarriers 1024 --pilots 8 --pilot-power 0.1mW"
    said = study(f"evaluate --ckpt 2bit-v3 {system} --setups 3 --out run").succeeded().out
    assert "of 64 subcarriers" in said
    full, short = (
        next(np.mean(each["mse"]) for each in point["methods"] if "2bit-v3" in each["label"])
        for point in (results("run")["points"][0], results("run")["waterfall"]["points"][-1])
    )
    assert 10 * np.log10(short / full) == pytest.approx(0, abs=1)
