"""The concentration that gives half the response, from a made-up assay with a control at 0."""

import symhoa

data = {
    "conc": [0, 0.1, 0.3, 1, 3, 10, 30, 100] * 2,
    "y": [
        0.11,
        0.14,
        0.2,
        0.47,
        0.98,
        1.52,
        1.83,
        1.88,
        0.06,
        0.09,
        0.24,
        0.41,
        1.07,
        1.61,
        1.76,
        1.95,
    ],
}
fit = symhoa.fit(
    "normal",
    data,
    formulas="mu = bottom + (top - bottom)/(1 + (ec50/conc)^slope)",
    parameters={"bottom": "real", "top": "real", "ec50": "positive", "slope": "positive"},
)
print(fit.interval("ec50"))
print(fit.interval("ec50 * 9^(1/slope)"))  # the concentration for 90% of the response
