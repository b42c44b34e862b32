import numpy as np
import pandas
import pytest

import unfolded_ce as uce
from examples.matched_filter import precode as matched_filter
from tests.support import SMALL, TINY, counts

pytestmark = pytest.mark.usefixtures("brief_baselines", "no_further_symbols")


def test_a_sweep_does_what_the_command_does(study):
    flags = "--vary antenna-power --values 0.0001 0.01 --errors 50 --setups 12 --speed 5"
    study(f"study sweep {SMALL} --ckpt 2bit-fast {flags} --out a").succeeded()
    settings = {"errors": 50, "setups": 12, "speed": 5, "out": "b"}
    uce.sweep("2bit-fast", TINY, vary="antenna_power", values=np.array([1e-4, 1e-2]), **settings)
    assert counts("a") == counts("b")


@pytest.fixture(scope="module")
def swept():
    precoders = ["zf", "2bit-v3@iterations=4", matched_filter]
    settings = {"setups": 10, "batch": 10, "baselines": False, "progress": False}
    return uce.sweep(precoders, TINY, vary="users", values=range(2, 4), **settings)


def test_its_rows_come_point_by_point_and_make_a_frame(swept):
    frame = pandas.DataFrame(swept.rows)
    assert frame["value"].tolist() == [2, 2, 2, 3, 3, 3]
    assert frame["method"].tolist() == 2 * ["ZF", "Unfolded 2bit-v3, iterations=4", "precode"]
    assert (
        (frame["mse_db_low"] < frame["mse_db"]) & (frame["mse_db"] < frame["mse_db_high"])
    ).all()
    assert frame.pivot(index="value", columns="title", values="ber").dtypes.eq(float).all()


def test_tables_and_figures_use_a_readers_words_and_a_curve_can_be_restyled(swept):
    title = "Expectation propagation (2bit-v3), iterations=4"
    text = " ".join(repr(swept).split())
    assert title in text and "ZF, quantised" in text and "Unfolded" not in text
    assert "the paper's 2-bit DAC, which others call 1-bit" in text.partition("|")[0]
    figure = swept.figures["mse"]
    (curve,) = [line for line in figure.axes[0].get_lines() if line.get_label() == title]
    before = figure._repr_png_()
    curve.set_color("red")
    assert figure._repr_png_() != before


def test_a_precoder_without_bits_follows_the_sweep():
    settings = {"setups": 2, "baselines": False, "progress": False}
    rows = uce.sweep([matched_filter, "1bit"], TINY, vary="bits", values=[1, 3], **settings).rows
    assert [row["phase_bits"] for row in rows] == [1, 1, 3]
    with pytest.raises(uce.InputError, match="values must be a list"):
        uce.sweep("zf", TINY, vary="users", values=3)
