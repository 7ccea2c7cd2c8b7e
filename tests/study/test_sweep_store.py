"""Resuming a sweep from its store."""

import json
import subprocess
import sys
import threading
from functools import partial

import dask
import numpy as np
import pytest
from store_helpers import files_of

import twsf_xr as tw
from twsf_xr.study import checkpoint, work

pytest_plugins = ["s3_server"]
GIVEN = {"lags": 25, "unit_rank": [4, 26], "time_rank": 8, "inference": "plugin"}
CALL = {"design": {"n": 25, "n_max": 25}, "settings": GIVEN, "n_latent": 3, "n_noise": 3}


@pytest.fixture(scope="module")
def whole():
    return tw.sweep(**CALL)


@pytest.fixture
def drawn(monkeypatch):
    """Every (latent, replication) that is scored from here on, one task after another."""
    seen, score = [], work._score

    def watched(family, latent, replications):
        seen.extend((latent, replication) for replication in replications)
        return score(family, latent, replications)

    monkeypatch.setattr(work, "_score", watched)
    with dask.config.set(scheduler="sync"):
        yield seen


def test_an_interrupted_sweep_does_only_what_is_left(place, whole, drawn, monkeypatch, capsys):
    score = work._score

    def interrupted(*task):
        if len(drawn) >= 4:
            raise KeyboardInterrupt
        return score(*task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(work, "_score", interrupted)
        tw.sweep(**CALL, store=place, batch_size=1)
    assert len(drawn) == 4
    assert tw.sweep(**CALL, store=place, batch_size=2, progress=True).identical(whole)
    assert sorted(drawn) == list(np.ndindex(3, 3))
    assert "4/9" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["{}/new/study", "memory://{}"])
def test_a_finished_sweep_is_read_back(form, tmp_path, whole, drawn):
    store = form.format(tmp_path)
    assert tw.sweep(**CALL, store=store).identical(whole)
    assert tw.sweep(**CALL, store=store).identical(whole)
    assert len(drawn) == 9


KILLED = """
import os, sys
import twsf_xr as tw
from twsf_xr.study.checkpoint import Checkpoint

save = Checkpoint.save
Checkpoint.save = lambda *part: (save(*part), os._exit(9))
tw.sweep(**{call}, store=sys.argv[1])
"""


@pytest.mark.slow
def test_another_process_resumes_a_killed_one(tmp_path, whole, drawn):
    place = tmp_path / "study"
    done = subprocess.run([sys.executable, "-c", KILLED.format(call=CALL), place], check=False)
    assert done.returncode == 9
    assert tw.sweep(**CALL, store=place).identical(whole)
    assert len(drawn) == 6


@pytest.mark.parametrize("kept", [0, 20, -20])
def test_a_part_cut_short_is_drawn_again(kept, tmp_path, whole, drawn):
    tw.sweep(**CALL, store=tmp_path)
    part = tmp_path / "parts" / "0-1-0-3.npz"
    part.write_bytes(part.read_bytes()[:kept])
    assert tw.sweep(**CALL, store=tmp_path).identical(whole)
    assert drawn[9:] == [(1, 0), (1, 1), (1, 2)]


def test_a_flipped_bit_in_a_part_never_changes_its_scores(tmp_path):
    tw.sweep(**CALL | {"n_latent": 1}, store=tmp_path)
    content = (tmp_path / "parts" / "0-0-0-3.npz").read_bytes()
    sound, refused = checkpoint._scores_in(content), 0
    for position in range(len(content)):
        flipped = bytearray(content)
        flipped[position] ^= 1 << position % 8
        if (found := checkpoint._scores_in(bytes(flipped))) is None:
            refused += 1
        else:
            np.testing.assert_array_equal(found.values, sound.values)
            np.testing.assert_array_equal(found.status, sound.status)
    assert refused > len(content) / 2


def test_a_sweep_that_an_outage_stopped_resumes(bucket, s3, whole, drawn, monkeypatch):
    score = work._score

    def in_an_outage(*task):
        if drawn:
            s3.stop()
        return score(*task)

    with monkeypatch.context() as patch, pytest.raises(tw.TwsfError, match="connection"):
        patch.setattr(work, "_score", in_an_outage)
        tw.sweep(**CALL, store=f"{bucket}/study")
    s3.start()
    assert tw.sweep(**CALL, store=f"{bucket}/study").identical(whole)
    assert len(drawn) == 12


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"n_noise": 2}, "n_noise"),
        ({"settings": GIVEN | {"level": 0.8}}, "settings"),
        ({"settings": GIVEN | {"unit_rank": [26, 4]}}, "dimensions"),
        ({"design": CALL["design"] | {"loadings": np.eye(4, 8)}}, "design"),
        ({"process": partial(tw.simulate, sigma=0.2)}, "process"),
    ],
)
def test_a_store_from_other_settings_is_refused_untouched(change, named, tmp_path):
    tw.sweep(**CALL, store=tmp_path)
    before = files_of(tmp_path)
    with pytest.raises(tw.TwsfError, match=f"another sweep, which differs in .*'{named}'"):
        tw.sweep(**CALL | change, store=tmp_path)
    assert files_of(tmp_path) == before


PROCESS = """
SIGMA = {sigma}

def noise():
    return SIGMA * {factor}

def process(**arguments):
    return tw.simulate(sigma=noise(), **arguments)
"""


def test_a_process_is_known_by_its_code_and_what_that_refers_to(tmp_path):
    def sweep(**values):
        names = {"tw": tw, "__name__": "script"}
        exec(PROCESS.format(**values), names)
        return tw.sweep(**CALL | {"n_latent": 1}, process=names["process"], store=tmp_path)

    assert sweep(sigma=0.1, factor=1).identical(sweep(sigma=0.1, factor=1))
    for edited in ({"sigma": 0.2, "factor": 1}, {"sigma": 0.1, "factor": 2}):
        with pytest.raises(tw.TwsfError, match="differs in 'process'"):
            sweep(**edited)


def test_a_process_that_cannot_be_recorded_is_refused(tmp_path):
    process = partial(lambda lock, **arguments: tw.simulate(**arguments), threading.Lock())
    with pytest.raises(tw.TwsfError, match="cannot be recorded"):
        tw.sweep(**CALL, process=process, store=tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", "mine", "not a sweep"),
        ("sweep.json", "{", "is damaged"),
        ("sweep.json", json.dumps({"format_version": 2}), "Upgrade twsf_xr"),
    ],
)
def test_any_other_folder_is_refused_untouched(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(tw.TwsfError, match=message):
        tw.sweep(**CALL, store=tmp_path)
    assert files_of(tmp_path) == {name: content.encode()}


def test_a_second_writer_is_refused(place, drawn, monkeypatch):
    monkeypatch.setattr(work, "_score", lambda *task: tw.sweep(**CALL, store=place))
    with pytest.raises(tw.TwsfError, match="Another writer"):
        tw.sweep(**CALL, store=place)


def test_a_mistake_in_the_design_does_not_claim_the_store(tmp_path, whole):
    with pytest.raises(tw.TwsfError, match="`sigma` must be"):
        tw.sweep(**CALL | {"design": {"sigma": -1}}, store=tmp_path)
    assert tw.sweep(**CALL, store=tmp_path).identical(whole)
