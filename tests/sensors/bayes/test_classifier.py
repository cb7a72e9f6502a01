from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn import metrics

from leaklab.errors import InputError
from leaklab.sensors.bayes import score_sensors
from leaklab.sensors.bayes.classifier import (
    accuracy,
    average_distance,
    confusion_matrix,
    fit_classifier,
)


def scipy_densities(training, sensors, examples):
    """Of the shape (examples, classes)."""
    by_class = training.features(sensors).swapaxes(0, 1)
    gaussians = [multivariate_normal(rows.mean(axis=1), np.cov(rows)) for rows in by_class]
    return np.column_stack([gaussian.logpdf(examples.T) for gaussian in gaussians])


@given(junctions=st.sets(st.integers(1, 31), min_size=1, max_size=6))
def test_densities_and_answers_are_those_of_scipy(training, validation, junctions):
    sensors = tuple(map(str, junctions))
    examples = validation.features(sensors).reshape(len(sensors) + 1, -1)
    expected = scipy_densities(training, sensors, examples)
    classifier = fit_classifier(training, sensors)
    densities = classifier._terms(examples).T @ classifier.weights
    np.testing.assert_allclose(densities, expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(classifier.locate(validation).ravel(), expected.argmax(axis=1))


def test_hours_multiply_the_likelihoods(training):
    sensors = ("13", "27")
    examples = training.features(sensors)[..., :95].reshape(3, -1)
    summed = scipy_densities(training, sensors, examples).reshape(31, 19, 5, 31).sum(axis=2)
    located = fit_classifier(training, sensors).locate(training, hours=5)
    np.testing.assert_array_equal(located, summed.argmax(axis=2))


def test_the_measures_are_those_of_scikit_learn(training):
    located = fit_classifier(training, ["13", "27"]).locate(training)
    truth, answers = np.repeat(np.arange(31), 96), located.ravel()
    confusion = confusion_matrix(located)
    np.testing.assert_array_equal(confusion, metrics.confusion_matrix(truth, answers))
    assert accuracy(confusion) == pytest.approx(metrics.accuracy_score(truth, answers))
    expected = training.hops[truth, answers].mean()
    assert average_distance(confusion, training.hops) == pytest.approx(expected)


@pytest.mark.parametrize("redundant", [lambda row: 2 * row, lambda row: 0 * row, np.ones_like])
def test_a_singular_covariance_gives_the_answers_of_the_other_sensors(training, redundant):
    residuals = training.residuals.copy()
    residuals[0] = redundant(residuals[12])
    data = replace(training, residuals=residuals)
    with_it = fit_classifier(data, ["1", "13", "27"]).locate(data)
    assert np.mean(with_it == fit_classifier(data, ["13", "27"]).locate(data)) > 0.999


def test_classes_without_any_spread_are_told_apart(training):
    means = np.broadcast_to(np.arange(31.0)[:, None], (31, 31, 96))
    data = replace(training, residuals=means, inflows=np.ones((31, 96)))
    assert score_sensors(data, data, ["5"]) == 0


def test_too_few_examples_name_the_parameter(training):
    day = replace(
        training, residuals=training.residuals[..., :24], inflows=training.inflows[:, :24]
    )
    assert len(fit_classifier(day, day.network.junction_ids[:22]).sensors) == 22
    with pytest.raises(InputError, match="Raise training_days to 2, or lower n_sensors"):
        fit_classifier(day, day.network.junction_ids[:23])


@pytest.mark.parametrize("sensors", [["13", "13"], ["13", "R"], ["99"], "13", [13, 13]])
def test_bad_sensors_are_refused(training, sensors):
    with pytest.raises(InputError, match=r"different junctions|no node|list of ids"):
        fit_classifier(training, sensors)


def test_more_hours_than_the_data_hold_are_refused(training):
    classifier = fit_classifier(training, ["13"])
    with pytest.raises(InputError, match="cover only 96"):
        classifier.locate(training, hours=97)
