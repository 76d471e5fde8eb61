"""Simulated drivers who react to risk."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import jplp
from jplp import InputError
from jplp._arrays import run_starts
from jplp.cli.main import main
from jplp.data.dataset import contents
from jplp.data.writing import stamped_tables
from jplp.models.clock import Clock

EVERY = "short_shifts,more_rests,rest_after_event,stop_after_event"


def fleet(effects, kappa=1, rate=0.3, **roster):
    design = jplp.Roster(**{"drivers": 40, "shifts": 100} | roster)
    given = {"beta": 1, "kappa": kappa, "sigma": 0, "mu": -np.log(rate)}
    return jplp.simulate("jplp", design, effects=effects, seed=1, **given)


def by_shift(data):
    """Each shift's events, length and rests."""
    line = contents(data).timeline
    events = np.bincount(line.shift[line.event_row], minlength=line.shifts)
    return events, line.shift_ends, line.trip[np.roll(run_starts(line.shift), -1)]


def test_the_intensity_is_the_models_on_the_schedule_that_was_driven():
    """Counts less the integrated intensity are a martingale, however stops follow events."""
    data = fleet("rest_after_event=0.5,stop_after_event", kappa=0.6)
    line = contents(data).timeline
    count = np.bincount(line.trip[line.event_row], minlength=4)[:4]
    expected = np.bincount(line.trip, 0.3 * 0.6**line.trip * (line.end - line.start))[:4]
    assert np.abs((count - expected) / np.sqrt(expected)).max() < 4


def test_a_share_of_events_is_followed_by_a_rest_within_20_minutes():
    data = fleet("rest_after_event", rate=0.05, rests=0, drivers=100)
    events, _, rests = by_shift(data)
    # A few come too near the shift's end, or while a rest is already coming.
    assert rests.sum() / events.sum() == pytest.approx(0.29, abs=0.03)
    line, clock = contents(data).timeline, Clock(data)
    stopping = np.flatnonzero(np.roll(clock.opens_trip, -1))
    left = line.end[line.event_row] - line.event_time
    assert set(stopping) <= set(line.event_row[(left >= 2 / 60 - 1e-9) & (left <= 20 / 60 + 1e-9)])


def test_events_that_end_shifts_shorten_them_as_a_closed_form_says():
    _, length, _ = by_shift(fleet("stop_after_event", rests=0, shift_length=8))
    # Events that end the shift come at 0.06 an hour, and the stop follows 11 minutes later.
    delay = 11 / 60
    assert length.mean() == pytest.approx(delay - np.expm1(-0.06 * (8 - delay)) / 0.06, abs=0.15)


@pytest.mark.parametrize(
    ("effect", "sign"), [("long_shifts", 1), ("short_shifts", -1), ("shifts=0.7", 0)]
)
def test_a_shifts_length_goes_with_its_log_rate(effect, sign):
    events, length, _ = by_shift(fleet(effect, rate=30, drivers=10))
    assert stats.pearsonr(np.log(events / length), length)[0] == pytest.approx(0.5 * sign, abs=0.12)


def test_a_riskier_shift_has_more_rests():
    events, length, rests = by_shift(fleet("more_rests", rate=10, shift_length=8))
    score = np.log((events + 0.5) / length)
    score = (score - score.mean()) / score.std()
    # If the mean is a exp(b z) for a normal z, then b is the mean of z weighted by the counts.
    assert np.exp(np.average(score, weights=rests)) == pytest.approx(1.4, abs=0.07)


def test_the_files_of_drivers_who_react_read_back_as_they_were_made(tmp_path):
    data = fleet(EVERY, drivers=5, shifts=40, rate=0.5)
    again = jplp.read(*stamped_tables(data), allow_implausible=True)
    assert again.counts == pytest.approx(data.counts, rel=1e-4)
    np.testing.assert_allclose(contents(again).wall.pause, contents(data).wall.pause, atol=1e-3)
    words = ["simulate", "--roster", "--effects", EVERY, "--seed", "1", "--out", str(tmp_path)]
    assert CliRunner().invoke(main, words).exit_code == 0


@pytest.mark.parametrize(
    ("design", "effects", "message"),
    [
        (jplp.Design(covariates={}), "more_rests", "--roster"),
        (jplp.Roster(), "long_shifts,short_shifts", "both longer and shorter"),
        (jplp.Roster(), "rest_after_event=1.5", "under 1"),
        (jplp.Roster(), "more_rests=0", "positive"),
    ],
)
def test_reactions_that_cannot_be_simulated_are_refused(design, effects, message):
    with pytest.raises(InputError, match=message):
        jplp.simulate("jplp", design, effects=effects, seed=1)
