from pathlib import Path

import pytest


def test_reproduce_sets_our_numbers_beside_the_papers(fbc):
    printed = fbc("reproduce", "--json").json
    checks = {check["item"]: check for check in printed["checks"]}
    assert len({check["paper"] for check in checks.values()}) == 4
    assert checks["Table 3, combustion (W)"]["ours"] == pytest.approx(7225.8, abs=0.05)
    assert checks["Fig. 5, steady temperature at 0.00028 kg/s (K)"]["verdict"] == "match"
    assert checks["Table 2, NOx (mg/m³)"]["holds"] is None
    assert all(check["holds"] for check in checks.values() if check["kind"] in ("match", "calibration"))
    assert Path(printed["page"]).read_text(encoding="utf-8").count('<div class="figure"') >= 14
