"""The time at which the mean rises fastest."""

from typing import Any, Self

import attrs
import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime.validators import check_level
from snipmod.data.units import Units
from snipmod.results.bands import band
from snipmod.results.record import Record


def searched(units: Units, within: Any) -> Array:
    """The unit times at which a peak is looked for."""
    ends = np.array([0.0, 1.0]) if within is None else units.to_unit(within)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"within must be two times, (low, high), not {within!r}.")
    return np.linspace(ends[0], ends[1], 401)


@attrs.frozen(eq=False, repr=False)
class Peak:
    """The greatest velocity of the mean, and its time. Get it from `peak_velocity`.

    Subjects peak at different times, so the mean's peak is lower than a typical subject's.

    Attributes
    ----------
    time, velocity
        Those of the fit, or the medians of those of draws.
    interval, velocity_interval : pair or None
        None if the fit cannot say how well its mean is known.
    level : float
    at_end : bool
        Whether `time` is an end of the range that was searched, and so no turning point.
    chance_at_end : float or None
        The share of plausible means that rise fastest at an end.

    Examples
    --------
    >>> import snipmod as sm
    >>> fit = sm.fit(sm.study.growth_scenario().sample(seed=0))
    >>> round(fit.peak_velocity(within=(9, 17)).time)
    13
    """

    fit: Record
    time: Any
    velocity: float
    at_end: bool
    level: float
    interval: tuple[Any, Any] | None = None
    velocity_interval: tuple[float, float] | None = None
    chance_at_end: float | None = None

    @classmethod
    def of(cls, fit: Record, u: Array, own: Array | None, draws: Any, level: float) -> Self:
        """From velocities at the `searched` times: the fit's `own`, rows of `draws`, or both."""
        check_level(level)
        drawn = None if draws is None else _summits(u, draws)
        place, height = np.median(drawn if own is None else _summits(u, own[None]), axis=1)  # type: ignore[arg-type]

        def time(place: float) -> Any:
            return fit.units.from_unit(np.array([place]))[0]

        peak = cls(fit, time(place), float(height), place in u[[0, -1]], level)
        if drawn is None:
            return peak
        lower, upper = band(drawn.T, level)
        if own is not None:
            # Errors raise the maximum of a flat velocity, so the fit's own may be as much too high.
            lower[1] = min(lower[1], 2 * height - upper[1])
        return attrs.evolve(
            peak,
            interval=(time(min(lower[0], place)), time(max(upper[0], place))),
            velocity_interval=(float(min(lower[1], height)), float(max(upper[1], height))),
            chance_at_end=float(np.isin(drawn[0], u[[0, -1]]).mean()),
        )

    def __repr__(self) -> str:
        axis, names = self.fit.units.axis, self.fit.names

        def show(t: Any) -> str:
            return f"{t:.4g}" if axis.kind == "number" else axis.format(float(axis.encode(t)))

        step = f"unit of {names.time}" if axis.kind == "number" else "day"
        when = f"Peak velocity at {names.time} {show(self.time)}"
        size, notes = f"{self.velocity:.3g} in {names.value} per {step}", []
        if self.interval and self.velocity_interval:
            level = f"{100 * self.level:g}%"
            when += " ({}: {} to {})".format(level, *map(show, self.interval))
            size += " ({}: {:.3g} to {:.3g})".format(level, *self.velocity_interval)
        else:
            notes.append("no interval: that takes the fitted data and an estimated mean, or draws")
        if self.at_end:
            notes.append("this is an end of the range, so the mean may have no peak within it")
        elif (self.chance_at_end or 0) > (1 - self.level) / 2:
            notes.append(
                f"{self.chance_at_end:.0%} of plausible means rise fastest at an end of the range, "
                "which `within` can narrow"
            )
        return "\n  ".join([when, size, *notes])


def _summits(u: Array, curves: Array) -> Array:
    """The place and the height of each row's maximum, by a parabola through three points."""
    # Of values that tie but for rounding, as along a line, the first wins.
    top = curves.max(axis=1, keepdims=True)
    k = (curves >= top - 1e-9 * np.abs(top)).argmax(axis=1)
    inner = k.clip(1, len(u) - 2)
    before, at, after = np.take_along_axis(curves, inner[:, None] + [-1, 0, 1], axis=1).T
    bend = 2 * at - before - after
    shift = (after - before) / np.where((k == inner) & (bend > 0), 2 * bend, np.inf)
    return np.array([u[k] + shift * (u[1] - u[0]), top[:, 0] + shift * (after - before) / 4])
