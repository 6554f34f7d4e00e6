import re
from pathlib import Path

import pytest

# How many tables and figures each paper numbers.
CONTENTS = {
    "Miccio and Cosenza": {"Table": 6, "Fig.": 13},
    "Porzuczek": {"Table": 2, "Fig.": 7},
    "Szentannai": {"Bild": 10},
    "Falconi et al.": {"Table": 3, "Fig.": 9},
}


def test_reproduce_sets_our_numbers_beside_the_papers(fbc):
    printed = fbc("reproduce", "--json").json
    checks = {check["item"]: check for check in printed["checks"]}
    assert checks["Table 3, combustion (W)"]["ours"] == pytest.approx(7225.8, abs=0.05)
    assert checks["Fig. 5, steady temperature at 0.00028 kg/s (K)"]["verdict"] == "match"
    assert checks["Table 2, NOx (mg/m³)"]["holds"] is None
    assert all(check["holds"] for check in checks.values() if check["kind"] in ("match", "calibration"))
    assert all((check["holds"] is None) == (check["tolerance"] is None) for check in checks.values())

    alarms = [check for item, check in checks.items() if check["paper"] == "Porzuczek" and item.startswith("Fig. 1")]
    assert [(check["ours"], check["verdict"]) for check in alarms] == [
        ("334", "does not hold"),
        ("never", "does not hold"),
    ]
    searches = {check["ours"].split(":")[0]: check["kind"] for item, check in checks.items() if "Bild 10" in item}
    assert searches == {"extremum-seeking": "calibration", "extremum-seeking-plain": "claim"}

    named = {(check["paper"], *re.match(r"(\S+) (\d+)", item).groups()) for item, check in checks.items()}
    for paper, counts in CONTENTS.items():
        assert {(paper, kind, str(n + 1)) for kind, count in counts.items() for n in range(count)} <= named
    page = Path(printed["page"]).read_text(encoding="utf-8")
    assert page.count('<div class="figure"') == 17 and page.count(">tolerance</th>") == 4
