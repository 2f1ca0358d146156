"""What is shown, what is shipped and what a fit uses give one q."""

from pathlib import Path

import numpy as np
import pytest
from shown_formulas import CATALOGUE, SPECS, Evaluator, shown

import symhoa
from symhoa.api.loading import load_model
from symhoa.numerics.links import unlink

#: Parameters for which the middle of the domain would give no regular maximum.
VALUES = {"xi": 0.1, "tau": 1.5, "top": 5, "rate": 0.3}
MODEL_VALUES = {
    "box_cox": {"mu": 3, "sigma": 0.8, "lambda": 0.4},
    "negative_binomial": {"mu": 5},
    "zero_inflated_poisson": {"mu": 4},
    "uptake": {"sigma": 0.2},
    "weibull3": {"k": 3},
}
ROWS = 40
COVARIATES = {
    "real": np.linspace(-1, 2, ROWS),
    "positive": np.linspace(0.3, 2, ROWS) ** 3 / 8 + 0.2,
    "count": 6 + np.arange(ROWS) % 5,
}
PAIR = {"y1": "positive", "y2": "positive"}
#: The forms of φ that neither the catalogue nor the other specs have.
OTHERS = {
    "covariance": {
        "response": PAIR,
        "parameters": {"a": "positive"},
        "density": "a^3 * y2 * exp(-a^2*y1 - sqrt(a)*y2)",
    },
    "empirical": {
        "response": PAIR,
        "parameters": {"a": "positive", "b": "positive"},
        "density": "a * b * y1 * exp(-a*y1 - b*y1*y2)",
    },
}


def q_from(theta_hat, theta_tilde, information, phi, phi_theta):
    """|q| for the last parameter, which is fixed at ``theta_tilde``."""
    top = np.c_[phi_theta(theta_tilde)[:, :-1], np.ravel(phi(theta_hat) - phi(theta_tilde))]
    ratio = np.linalg.det(information(theta_hat)) / np.linalg.det(
        information(theta_tilde)[:-1, :-1]
    )
    return abs(np.linalg.det(top) / np.linalg.det(phi_theta(theta_hat))) * np.sqrt(ratio)


def check_agreement(model, derivation):
    module, spec = load_model(model).module, derivation.notation.model.spec
    values = VALUES | MODEL_VALUES.get(spec.name, {})
    truth = {k: values.get(k, unlink(0.5, *domain[:2])[0]) for k, domain in spec.parameters.items()}
    data = {name: COVARIATES[domain.as_written()] for name, domain in spec.covariates.items()}
    drawn = symhoa.simulate(model, truth, ROWS, data=data or None, seed=1)
    data |= {name: drawn[name][0] for name in spec.response}
    fit = symhoa.fit(model, data)
    hat = np.array(list(fit.estimates.values()))

    # Newton's method in the other parameters, from the quadratic approximation's answer.
    covariance = np.linalg.inv(module.information(hat, data))
    tilde = hat + 0.5 * covariance[-1] / np.sqrt(covariance[-1, -1])
    for _ in range(12):
        _, score, information = module.evaluate(tilde, data)
        tilde[:-1] += np.linalg.solve(information[:-1, :-1], score[:-1])
    used = abs(fit.test(module.PARAMETERS[-1], tilde[-1], method="rstar").q)

    V = module.directions(hat, data)
    shipped = q_from(
        hat,
        tilde,
        lambda theta: module.information(theta, data),
        lambda theta: module.phi(theta, data, V),
        lambda theta: module.phi_theta(theta, data, V),
    )
    value = Evaluator(derivation, data, hat)
    formulas = derivation.information, derivation.phi, derivation.phi_theta
    written = q_from(hat, tilde, *(lambda theta, e=e: value(e, theta) for e in formulas))
    # The fit's maxima are found to about 1e-7 of a standard error.
    assert [shipped, written] == pytest.approx([used, used], rel=1e-5)
    return module


@pytest.mark.filterwarnings("ignore:The log-density's second derivative jumps")
@pytest.mark.parametrize("name", [*CATALOGUE, *SPECS], ids=lambda name: Path(name).name)
def test_q_is_the_same_three_ways(name):
    check_agreement(name, shown(name))


@pytest.mark.parametrize("form", OTHERS)
def test_q_is_the_same_three_ways_without_pivots(form):
    model = symhoa.Model("pair", **OTHERS[form])
    assert form == check_agreement(model, model.derive()).PHI
