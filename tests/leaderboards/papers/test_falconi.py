from leaderboards.papers.falconi import reproduce


def test_everything_holds_but_the_measured_steams_spread_and_the_printed_gains_of_the_airs_on_the_arch():
    steam, *gains = (check.item for check in reproduce().checks if check.holds is False)
    assert steam == "Table 3, measured steam (t/h)"  # The paper's own simulation has 5 t/h against the plant's 8.
    assert len(gains) == 2 and all("B from" in item for item in gains)
