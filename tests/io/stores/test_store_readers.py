"""Panels that are opened, or were opened, while others write."""

import numpy as np
import pytest
import xarray as xr
from released_stores import DAYS, panel_of, unpacked
from store_faults import WRITES, before_each_change
from store_helpers import assert_holds, make_panel

import twsf_xr as tw
from twsf_xr.io.stores.location import Location

pytest_plugins = ["s3_server"]
PANEL = make_panel()


@pytest.mark.parametrize("appends", [1, 2])
@pytest.mark.parametrize("version", [1, 2])
def test_appends_that_commit_during_an_opening_are_seen_whole(
    tmp_path, monkeypatch, appends, version
):
    if version == 1:
        unpacked("panel-1", tmp_path)
    else:
        tw.save_panel(panel_of(DAYS[:4]), tmp_path)
    read, waiting = Location.read, [panel_of(DAYS[i : i + 1]) for i in range(4, 4 + appends)]

    def read_after_appends(location, key):
        if key.startswith("time/"):
            periods, waiting[:] = waiting[:], []
            for period in periods:
                tw.append_panel(period, tmp_path)
        return read(location, key)

    monkeypatch.setattr(Location, "read", read_after_appends)
    xr.testing.assert_identical(tw.open_panel(tmp_path).compute(), panel_of(DAYS[: 4 + appends]))


@pytest.mark.parametrize("kind", ["overwrite", "append", "update"])
def test_a_panel_opened_at_any_step_of_a_write_is_right_or_says_to_open_again(tmp_path, kind):
    (old, new, write), opened = WRITES[kind], []
    tw.save_panel(old, tmp_path, chunks={"time": 5})
    with before_each_change(lambda key: opened.append(tw.open_panel(tmp_path))):
        write(tmp_path)
    assert {panel.shape for panel in opened} == {old.shape, new.shape}
    for panel in opened:
        if panel.shape == new.shape or kind == "append":
            xr.testing.assert_identical(panel.compute(), new if panel.shape == new.shape else old)
        else:
            with pytest.raises(tw.TwsfError, match="open_panel again"):
                panel.compute()


@pytest.mark.parametrize(
    "derive",
    [
        lambda opened: opened,
        lambda opened: opened.compute(),
        lambda opened: (opened.compute() * 2).fillna(0).isel(unit=[2, 1]),
        lambda opened: xr.where(opened > 0, opened, np.nan),
        lambda opened: xr.concat([opened, opened.assign_coords(unit=list("abcde"))], "unit"),
    ],
    ids=["lazy", "loaded", "changed", "masked", "joined"],
)
def test_saving_what_was_opened_does_not_undo_an_append(tmp_path, derive):
    tw.save_panel(PANEL[:, :7], tmp_path)
    earlier = derive(tw.open_panel(tmp_path))
    tw.append_panel(PANEL[:, 7:], tmp_path)
    with pytest.raises(tw.TwsfError, match="written to since this panel was opened"):
        tw.save_panel(earlier, tmp_path, overwrite=True)
    assert_holds(tmp_path, PANEL)
    tw.save_panel(earlier.drop_encoding(), tmp_path, overwrite=True)
    assert tw.open_panel(tmp_path).sizes["time"] == 7


def test_ones_own_saves_are_no_obstacle_and_anothers_are(place):
    tw.save_panel(PANEL, place)
    ours, theirs = tw.open_panel(place).compute(), tw.open_panel(place).compute()
    for factor in (2, 3):
        tw.save_panel(ours * factor, place, overwrite=True)
    with pytest.raises(tw.TwsfError, match="written to since"):
        tw.save_panel(theirs, place, overwrite=True)
    xr.testing.assert_equal(tw.open_panel(place), PANEL * 3)


def test_a_backup_can_be_saved_over_its_original(tmp_path):
    tw.save_panel(PANEL[:, :7], tmp_path / "a")
    tw.save_panel(tw.open_panel(tmp_path / "a"), tmp_path / "backup")
    tw.append_panel(PANEL[:, 7:], tmp_path / "a")
    tw.save_panel(tw.open_panel(tmp_path / "backup"), tmp_path / "a", overwrite=True)
    assert_holds(tmp_path / "a", PANEL[:, :7])
