"""The summary of a power analysis."""

from report import report_builders as build
from report.report_helpers import prose

import twsf_xr as tw


def test_it_opens_with_the_best_test_market():
    summary = tw.summary(build.known_power())
    assert summary.paragraphs[0].startswith(
        "m1 is the best test market of 4: it has an 80% chance of showing a lift of 2.5%"
    )
    assert list(summary.tables[0].columns[0].cells) == ["m1", "m3", "m0", "m2"]
    assert "m3 5.0% 10% 26% 80% >99%" in prose(build.known_power())


def test_too_little_power_comes_with_a_way_out():
    assert "several with `groups`" in prose(build.known_power(errors=(0.2, 0.3)))
    assert "several with `groups`" not in prose(build.known_power())
    assert "`groups`" not in prose(build.known_power(errors=(0.2, 0.3), label="group"))
