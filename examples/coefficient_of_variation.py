"""Figure 1 of Fraser, Reid & Wu: the coefficient of variation of five normal measurements."""

import sympy as sp

import symhoa

y, mu = sp.symbols("y mu", real=True)
sigma = sp.Symbol("sigma", positive=True)
model = symhoa.Model(
    "normal",
    response=y,
    parameters=[mu, sigma],
    density=sp.exp(-((y - mu) ** 2) / (2 * sigma**2)) / (sp.sqrt(2 * sp.pi) * sigma),
    pivot=(y - mu) / sigma,
)

fit = symhoa.fit(model, [326, 302, 307, 299, 329])
print(fit.significance(sigma / mu, [0.02, 0.03, 0.04, 0.06, 0.09, 0.12, 0.15]))
print(fit.interval(sigma / mu))
