from leaderboards.papers.falconi import reproduce


def test_everything_holds_but_the_printed_gains_of_the_airs_on_the_arch():
    result = reproduce()
    failing = [check.item for check in result.checks if not check.holds]
    assert len(failing) == 2 and all("B from" in item for item in failing)
    assert [figure.layout.title.text.split(":")[0] for figure in result.figures] == ["Table 3", "Fig. 8-9"]
