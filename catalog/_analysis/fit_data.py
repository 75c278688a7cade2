"""A user's heights at several times: their checks, three statistics, and the covariance of those.

The statistics are the mean, the logarithm of the variance, and the skewness. For Gaussian heights
their errors do not depend on their values, so a low draw does not get a greater weight.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from kpzsolve.arrays import Array, real_array

#: A time with fewer heights than this is left out, since the error of its skewness is not known.
FEWEST_HEIGHTS = 30
#: More times than this add little, and their covariance would be poorly known.
MOST_TIMES, HEIGHTS_FOR_EACH_TIME = 12, 10
#: The covariance is half the measured one and half a Gaussian's at so many heights for each time.
#: Fewer would let its scatter bias the fit, and more would ignore the skewness for longer.
HALF_MEASURED = 100
#: No law of ours puts a height this many standard deviations from its median.
OUTLIER = 12.0
#: A correlation counts if it is this many standard errors.
SIGNIFICANT = 4.0
#: No combination of the statistics is trusted to less than this share of one's variance.
LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class Heights:
    """Those that are fitted, in the order of time."""

    times: Array
    #: Over (time, sample), with NaN where one is missing.
    values: Array
    #: The mean, ln of the variance, and the skewness, over (3, time).
    statistics: Array
    #: Of the statistics, flattened.
    covariance: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, heights: Any, times: Any, fewest_times: int) -> "Heights":
        values, times = _checked(heights, times)
        keep, notes = _chosen(values, times, fewest_times)
        values, times = values[keep], times[keep]
        _check_outliers(values, times)
        has = np.isfinite(values)
        count, mean, deviation = has.sum(1), np.nanmean(values, 1), np.nanstd(values, 1)
        z = np.where(has, (values - mean[:, None]) / deviation[:, None], 0)
        skewness = (z**3).sum(1) / count
        # The last terms remove the biases of order 1/count.
        statistics = [mean, 2 * np.log(deviation) + 2 / count, skewness * (1 + 6 / count)]
        covariance, are_linked = _covariance(z, has, skewness)
        units = np.concatenate([deviation, np.ones(2 * times.size)])
        if (length := _correlation_length(z, count)) > 1:
            notes.append(
                f"Neighbouring samples are correlated, so about {length:.3g} of them count as one, "
                "and the errors are widened for that."
            )
        if not are_linked:
            notes.append(
                "The heights at different times show no correlation. If they are of the same "
                "runs, give each run the same place at every time, or the errors are too small."
            )
        step = np.diff(np.unique(values[0, has[0]])).min()
        if (share := (step / deviation[0]) ** 2 / 12) > np.sqrt(0.5 / count[0]):
            notes.append(
                f"The heights are rounded to {step:.3g}, which adds about {share:.0%} to the first "
                "variance. The errors do not count that."
            )
        covariance *= length * np.outer(units, units)
        return cls(times, values, np.array(statistics), covariance, tuple(notes))


def _checked(heights: Any, times: Any) -> tuple[Array, Array]:
    """Both as arrays of floats, sorted by time."""
    if np.ma.isMaskedArray(heights) and heights.dtype.kind in "iuf":
        heights = np.ma.filled(heights.astype(float), np.nan)
    if isinstance(heights, list | tuple) and len({np.size(row) for row in heights}) > 1:
        raise ValueError(
            "the rows of heights differ in length; give each run one column, with NaN at the "
            "times that it lacks"
        )
    values, times = real_array("heights", heights), real_array("times", times)
    if times.ndim != 1 or values.ndim != 2 or len(values) != times.size:
        advice = "; transpose it" * (values.ndim == 2 and values.shape[1:] == times.shape)
        raise ValueError(
            "heights must have one row for each of a list of times, and one column for each "
            f"sample, but its shape is {values.shape} and that of times is {times.shape}{advice}"
        )
    if (wrong := times[~np.isfinite(times) | (times < 0)]).size:
        raise ValueError(f"times count from the start of growth, so none can be {wrong[0]:g}")
    order = np.argsort(times)
    values, times = values[order], times[order]
    if (repeated := times[1:][np.diff(times) == 0]).size:
        raise ValueError(f"the time {repeated[0]:g} comes twice; put its heights in one row")
    if (infinite := times[np.isinf(values).any(1)]).size:
        raise ValueError(f"a height at the time {infinite[0]:g} is infinite; use NaN if it is lost")
    return values, times


def _chosen(values: Array, times: Array, fewest: int) -> tuple[np.ndarray, list[str]]:
    """The positions of the times to fit, and notes on the others."""
    count = np.isfinite(values).sum(1)
    is_few = (count < FEWEST_HEIGHTS) & (times > 0)
    usable, notes = np.flatnonzero(~is_few & (times > 0)), []
    if usable.size < fewest:
        raise ValueError(
            f"the fit needs at least {fewest} times after 0 with {FEWEST_HEIGHTS} or more heights "
            f"at each, and there {'is' if usable.size == 1 else 'are'} {usable.size}"
        )
    if times[0] == 0:
        notes.append("The time 0 is left out.")
    if is_few.any():
        listed = ", ".join([*(f"{one:g}" for one in times[is_few][:5]), "..."][: is_few.sum()])
        notes.append(f"Times with fewer than {FEWEST_HEIGHTS} heights are left out: {listed}.")
    most = min(MOST_TIMES, int(np.median(count[usable])) // HEIGHTS_FOR_EACH_TIME)
    if usable.size <= most:
        return usable, notes
    # From both ends, add the time that is furthest from those already chosen.
    logs, chosen = np.log(times[usable]), [0, usable.size - 1]
    while len(chosen) < most:
        chosen.append(int(abs(logs[:, None] - logs[chosen]).min(1).argmax()))
    notes.append(f"Of the {usable.size} times, {most} are fitted, spread evenly in ln T.")
    return usable[sorted(chosen)], notes


def _check_outliers(values: Array, times: Array) -> None:
    """Refuse heights that are all alike, or one that is so far out that it must be a marker."""
    for time, row in zip(times, values, strict=True):
        low, median, high = np.nanpercentile(row, [16, 50, 84])
        if low == high:
            raise ValueError(
                f"most heights at the time {time:g} are {median:g}, so their spread is not "
                "resolved; leave that time out"
            )
        furthest = row[np.nanargmax(abs(row - median))]
        if (distance := 2 * abs(furthest - median) / (high - low)) > OUTLIER:
            raise ValueError(
                f"the height {furthest:g} at the time {time:g} is {distance:.3g} standard "
                "deviations from the others; if it marks a lost value, put NaN in its place"
            )


def _covariance(z: Array, has: Array, skewness: Array) -> tuple[Array, bool]:
    """That of the statistics of z, and whether any two neighbouring times are correlated.

    z is the heights less their mean, over their standard deviation, and 0 where one is missing.
    """
    count, times, present = has.sum(1), len(z), has.astype(float)
    # One more sample moves each statistic by this, over the count.
    influences = [z, z**2 - 1, z**3 - 3 * z - skewness[:, None] * (1.5 * z**2 - 0.5)]
    moves = np.concatenate([one * present / count[:, None] for one in influences])
    shared, squares = present @ present.T, z**2 @ present.T
    correlation = z @ z.T / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    overlap = shared / np.outer(count, count)
    gaussian = block_diag(*(n * correlation**k * overlap for k, n in enumerate((1, 2, 6), 1)))
    typical = np.median(count)
    weight = typical / (typical + HALF_MEASURED * times)
    blend = weight * moves @ moves.T + (1 - weight) * gaussian
    errors = np.sqrt(np.diag(blend))
    sizes, axes = np.linalg.eigh(blend / np.outer(errors, errors))
    root = errors[:, None] * axes * np.sqrt(np.maximum(sizes, LEAST_VARIANCE))
    is_linked = np.diag(correlation * np.sqrt(shared), 1) > SIGNIFICANT
    # The inverse of a measured covariance is too large by this factor.
    return root @ root.T * typical / (typical - times - 2), bool(is_linked.any())


def _correlation_length(z: Array, count: Array) -> float:
    """The most samples that count as one at any time, as when they are points along one front."""
    lengths = [1.0]
    for row, number in zip(z, count, strict=True):
        lagged = np.fft.irfft(abs(np.fft.rfft(row, 2 * row.size)) ** 2)[1 : row.size] / number
        if lagged[0] > SIGNIFICANT / np.sqrt(number):
            lengths.append(1 + 2 * lagged[: np.argmax(lagged <= 0)].sum())
    return max(lengths)
