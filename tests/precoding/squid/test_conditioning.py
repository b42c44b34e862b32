import warnings

import pytest

import unfolded_ce as uce
from tests.support import precoder

HARD = uce.Scenario(layout="clustered", subcarriers=16, snr=50)


@pytest.mark.parametrize("name", ["max-power", "2bit-fast"])
def test_squid_warns_where_less_noise_hurts_it(cli, name):
    with pytest.warns(uce.ChannelWarning, match="ill-conditioned"):
        uce.precode(precoder(name), *uce.draw(HARD, 3))
    with pytest.warns(uce.ChannelWarning, match="ill-conditioned"):
        uce.evaluate(name, HARD, setups=2, baselines=False, progress=False)
    cli("generate --layout clustered --subcarriers 16 --snr 50 --out in.npz").succeeded()
    assert "ill-conditioned" in cli("precode in.npz --ckpt 2bit-fast --out o.npz").succeeded().err


def test_nothing_else_does():
    with warnings.catch_warnings():
        warnings.simplefilter("error", uce.ChannelWarning)
        uce.precode(precoder("2bit-fast-v2"), *uce.draw(HARD, 3))
        uce.precode(precoder("2bit-fast"), *uce.draw(uce.Scenario(subcarriers=16), 3))
