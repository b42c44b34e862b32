import unfolded_ce as uce


def test_the_equal_budget_baseline_has_the_split_that_suits_its_scenario():
    scenario = uce.Scenario(aps=10, users=12, subcarriers=32)
    methods = ["2bit", "power-control@rounds=1,label=One round"]
    rows = uce.evaluate(methods, scenario, setups=20, batch=20, progress=False).rows
    tuned, one_round = rows[2], rows[-1]
    assert 20 <= tuned["iterations"] <= 22
    assert tuned["mse_db"] < one_round["mse_db"] - 0.5
