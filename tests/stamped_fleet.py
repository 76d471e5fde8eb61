"""A small fleet with time stamps, and its intensity written out literally from those stamps."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import integrate, special

import jplp

HOUR = pd.Timedelta(hours=1)
ZONE = "America/Chicago"


def tables(drivers=4, shifts=10, rate=0.25, seed=1):
    """Trips over a change of the clocks, and events that often come in pairs."""
    rng, trips, events = np.random.default_rng(seed), [], []
    for driver in range(drivers):
        now = pd.Timestamp("2024-03-02", tz=ZONE) + rng.uniform(0, 48) * HOUR
        for _ in range(shifts):
            for _ in range(rng.integers(1, 5)):
                start, now = now.round("s"), (now + rng.uniform(0.2, 4) * HOUR).round("s")
                trips.append((f"d{driver}", start, now, rng.normal(5, 2)))
                times = rng.uniform(
                    0, (now - start) / HOUR, rng.poisson(rate * (now - start) / HOUR)
                )
                for time in [*times, *(times[::2] + 0.1)]:
                    if start < (at := (start + time * HOUR).round("s")) <= now:
                        events.append((f"d{driver}", at))
                now += rng.uniform(0.6, 3) * HOUR
            now += rng.uniform(9, 30) * HOUR
    trips = pd.DataFrame(trips, columns=["driver", "start_time", "end_time", "wind"])
    return trips, pd.DataFrame(events, columns=["driver", "event_time"])


def fleet(**size):
    return jplp.read(*tables(**size), timezone=ZONE)


def literal_trips(trips, events):
    """Each trip with what is known of it, and its events in hours since it began."""
    for driver, own in trips.groupby("driver"):
        last, shift, times = None, 0, events["event_time"][events["driver"] == driver]
        for trip in own.itertuples():
            pause = math.inf if last is None else (trip.start_time - last) / HOUR
            if pause >= 8:
                shift, driven, rests, began, off = shift + 1, 0.0, [], trip.start_time, pause
            else:
                rests = [*rests, (driven, pause)]
            length, last = (trip.end_time - trip.start_time) / HOUR, trip.end_time
            inside = times[(times > trip.start_time) & (times <= trip.end_time)]
            yield SimpleNamespace(
                driver=driver, shift=shift, driven=driven, rests=rests, length=length, off=off,
                start=trip.start_time, began=began, wind=trip.wind,
                events=sorted((inside - trip.start_time) / HOUR),
            )  # fmt: skip
            driven += length


def local(trip, into):
    """The local time so many hours into a trip."""
    return (trip.start + pd.to_timedelta(np.atleast_1d(into), "h")).tz_convert(ZONE)


def hour_of_day(trip, into):
    at = local(trip, into)
    return np.asarray(at.hour + at.minute / 60 + (at.second + at.microsecond / 1e6) / 3600)


def by_shift(trips, log_rate, within=0.0, points=4000):
    """For each driver and shift: its incidents, their Σ log rate, and the events expected."""
    found = {}
    for trip in trips:
        into = (np.arange(points) + 0.5) * trip.length / points
        times = np.array(trip.events)
        dead = ((into[:, None] > times) & (into[:, None] <= times + within)).any(axis=1)
        times = times[np.diff(times, prepend=-np.inf) > within] if within else times
        mean = np.exp(log_rate(trip, into))[~dead].sum() * trip.length / points
        own = found.setdefault(trip.driver, {}).setdefault(trip.shift, np.zeros(3))
        own += len(times), log_rate(trip, times).sum() if len(times) else 0, mean
    return [np.array(list(shifts.values())).T for shifts in found.values()]


def log_shifts(count, mean, sd):
    """Σ log E[g^count exp(−g mean)] over gamma factors g, by the gamma function."""
    if not sd:
        return -mean.sum(axis=-1)
    a = sd**-2
    each = (
        special.gammaln(a + count)
        - special.gammaln(a)
        + a * np.log(a)
        - (a + count) * np.log(a + mean)
    )
    return each.sum(axis=-1)


def log_likelihood(drivers, spread, shift_sd):
    total = 0.0
    for count, logs, mean in drivers:

        def log_f(d, count=count, mean=mean):
            return count.sum() * d + log_shifts(count, mean * np.exp(d), shift_sd)

        total += logs.sum() + log_f(0)
        if spread:
            area = integrate.quad(
                lambda d, f=log_f: np.exp(f(d) - f(0) - (d / spread) ** 2 / 2), -6, 6, points=[0]
            )
            total += math.log(area[0] / (spread * math.sqrt(2 * math.pi)))
    return total
