"""The Gaussian Bayes classifier and its scores (Soldevila et al. 2018, Equations 1, 2, 4, 13–15).

Each junction that may leak is a class. Its features, the inflow and the residuals at the sensors,
have their own mean and covariance. This is also known as quadratic discriminant analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count
from leaklab.sensors.bayes.data import LeakData

# In units of the features' variance over all classes. Only a singular covariance is this thin.
_LEAST_VARIANCE = 1e-9
_ROUND_OFF = 1e-12  # a feature that varies by less than this share of its mean is a constant
_DENSITIES_PER_BLOCK = 60_000  # so that a block is still in the cache when its maxima are sought


@dataclass(frozen=True, eq=False)
class Classifier:
    """A Gaussian with a full covariance for each leak junction. Get one from `fit_classifier`.

    A log density is a quadratic in the features, so one matrix product gives those of all classes.
    """

    sensors: tuple[str, ...]
    centre: Floats  # (features,): the features are standardised by these two
    scale: Floats
    weights: Floats  # (terms of the quadratic, classes)

    def locate(self, data: LeakData, hours: int = 1) -> Integers:
        """The most probable junction by Bayes's rule (Equation 13), in the shape (classes, runs).

        Priors are equal (Equation 15), so it is the one of highest likelihood. Each run of `hours`
        examples, taken as independent, gives one answer. A last, shorter run is left out.
        """
        require_count("hours", hours)
        n_classes, examples = data.inflows.shape
        if hours > examples:
            raise InputError(f"hours is {hours}, but the data cover only {examples}.")
        features = data.features(self.sensors)[..., : examples - examples % hours]
        terms = self._terms(features.reshape(len(features), -1))
        if hours > 1:
            terms = terms.reshape(len(terms), -1, hours).sum(axis=2)
        block = max(1, _DENSITIES_PER_BLOCK // n_classes)
        located = [
            (terms[:, start : start + block].T @ self.weights).argmax(axis=1)
            for start in range(0, terms.shape[1], block)
        ]
        return np.concatenate(located).reshape(n_classes, -1)

    def _terms(self, features: Floats) -> Floats:
        """The terms of the quadratic: the products of features, the features, and 1."""
        standard = (features - self.centre[:, None]) / self.scale[:, None]
        rows, columns = _upper_triangle(len(standard))
        return np.vstack([standard[rows] * standard[columns], standard, np.ones(features.shape[1])])


def fit_classifier(training: LeakData, sensors: Sequence[str]) -> Classifier:
    """Fit each class's mean and covariance of the inflow and of the residuals at `sensors`.

    A direction in which a class does not vary gets a tiny variance, so that a singular covariance
    still gives a density.
    """
    features = training.features(sensors)
    size, _, examples = features.shape
    if examples <= size:
        raise InputError(
            f"{examples} examples of a class are too few to fit {len(sensors)} sensors and the "
            f"inflow. Raise training_days to {size // 24 + 1}, or lower n_sensors."
        )
    centre, scale = features.mean(axis=(1, 2)), features.std(axis=(1, 2))
    scale[scale <= _ROUND_OFF * np.abs(centre)] = 1.0
    standard = (features.transpose(1, 0, 2) - centre[:, None]) / scale[:, None]
    means = standard.mean(axis=2)
    standard -= means[..., None]
    covariances = standard @ standard.transpose(0, 2, 1) / (examples - 1)
    variances, axes = np.linalg.eigh(covariances)
    variances = np.maximum(variances, _LEAST_VARIANCE)
    precisions = (axes / variances[:, None]) @ axes.transpose(0, 2, 1)

    # Expand each class's log density, −(x − mean)ᵀ precision (x − mean) / 2 + constant.
    rows, columns = _upper_triangle(size)
    quadratic = precisions[:, rows, columns] * np.where(rows == columns, -0.5, -1.0)
    linear = np.einsum("cij,cj->ci", precisions, means)
    constant = -0.5 * (linear * means + np.log(2 * np.pi * variances * scale**2)).sum(axis=1)
    weights = np.vstack([quadratic.T, linear.T, constant])
    return Classifier(tuple(map(str, sensors)), centre, scale, weights)


def confusion_matrix(located: Integers) -> Integers:
    """Γ: how often `Classifier.locate` puts a leak at junction i (row) at junction j (column)."""
    size = len(located)
    cells = np.arange(size)[:, None] * size + located
    return np.bincount(cells.ravel(), minlength=size * size).reshape(size, size)


def accuracy(confusion: Integers) -> float:
    """The fraction of examples that are put at exactly the right junction (Equation 1)."""
    return float(np.trace(confusion) / confusion.sum())


def average_distance(confusion: Integers, hops: Floats) -> float:
    """The average topological distance (ATD) from answer to leak, in links (Equation 2).

    >>> average_distance(np.array([[3, 1], [0, 4]]), hops=np.array([[0, 2], [2, 0]]))
    0.25
    """
    return float((confusion * hops).sum() / confusion.sum())


def score_sensors(
    training: LeakData, scoring: LeakData, sensors: Sequence[str], hours: int = 1
) -> float:
    """The average topological distance (ATD) from answer to leak with these sensors (Equation 4).

    Parameters
    ----------
    training, scoring : LeakData
        Of one network. The classifier is fitted to the first and scored on the second.
    sensors : sequence of str
        Junction ids.
    hours : int
        How many examples in a row make one answer.

    Returns
    -------
    float
        In links; 0 if every leak is put at its own junction.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors.bayes import DataUncertainty, simulate_data
    >>> hanoi, leaks = load_network("hanoi"), DataUncertainty((0.025, 0.075))
    >>> rng = np.random.default_rng(0)
    >>> training, validation = (simulate_data(hanoi, leaks, 1, rng) for _ in range(2))
    >>> score_sensors(training, validation, ["13", "27"]) < 1.5
    True
    """
    if training.network.junction_ids != scoring.network.junction_ids:
        raise InputError(f"{training.network.name} and {scoring.network.name} differ in junctions.")
    located = fit_classifier(training, sensors).locate(scoring, hours)
    return average_distance(confusion_matrix(located), scoring.hops)


@cache
def _upper_triangle(size: int) -> tuple[Integers, ...]:
    return np.triu_indices(size)
