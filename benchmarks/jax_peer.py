"""The same work in JAX: float64, jit and vmap. Run as a script, it times a cold start."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

jax.config.update("jax_enable_x64", True)

Function = Callable[..., Any]


def _gev(mu: Any, sigma: Any, xi: Any, y: Any) -> Any:
    log_t = jnp.log1p(xi * (y - mu) / sigma)
    return -jnp.log(sigma) - (1 + 1 / xi) * log_t - jnp.exp(-log_t / xi)


def _gpd(sigma: Any, xi: Any, y: Any) -> Any:
    return -jnp.log(sigma) - (1 + 1 / xi) * jnp.log1p(xi * y / sigma)


def _weibull(scale: Any, k: Any, y: Any) -> Any:
    log_y = jnp.log(y)
    z = k * (log_y - jnp.log(scale))
    return jnp.log(k) - log_y + z - jnp.exp(z)


def _log_logistic(scale: Any, k: Any, y: Any) -> Any:
    log_y = jnp.log(y)
    z = k * (log_y - jnp.log(scale))
    return jnp.log(k) - log_y + z - 2 * jnp.log1p(jnp.exp(z))


def _box_cox(mu: Any, sigma: Any, power: Any, y: Any) -> Any:
    log_y = jnp.log(y)
    z = (jnp.expm1(power * log_y) / power - mu) / sigma
    return (power - 1) * log_y - jnp.log(sigma) - (z * z + jnp.log(2 * jnp.pi)) / 2


#: Log-densities as a JAX user would write them, with one log for what SymPy has as powers.
BY_HAND: dict[str, Function] = {
    "gev": _gev,
    "gpd": _gpd,
    "weibull": _weibull,
    "log_logistic": _log_logistic,
    "box_cox": _box_cox,
}


def evaluators(log_density: Function) -> list[Function]:
    """ℓ, the score and the Hessian in one call, by each order of differentiation."""

    def loglik(theta: Any, columns: Any) -> Any:
        return jnp.sum(log_density(*theta, *columns))

    def with_derivatives(inner: Function) -> Function:
        def first(theta: Any, columns: Any) -> Any:
            score, value = inner(lambda t: (loglik(t, columns),) * 2, has_aux=True)(theta)
            return score, (value, score)

        def second(theta: Any, columns: Any) -> Any:
            hessian, (value, score) = jax.jacfwd(first, has_aux=True)(theta, columns)
            return value, score, -hessian

        return jax.jit(second)

    return [with_derivatives(jax.grad), with_derivatives(jax.jacfwd)]


def eliminate(matrix: Any, right: Any) -> tuple[Any, Any]:
    """A solution and a determinant, unrolled: on tiny matrices this beats batched LAPACK."""
    rows, determinant = list(jnp.column_stack([matrix, right])), 1.0
    for j in range(len(rows)):
        determinant, pivot = determinant * rows[j][j], rows[j] / rows[j][j]
        rows = [pivot if i == j else row - row[j] * pivot for i, row in enumerate(rows)]
    return jnp.stack([row[-1] for row in rows]), determinant


def det(matrix: Any) -> Any:
    return eliminate(matrix, matrix[0])[1]


def newton(loglik: Function, start: Any, steps: int) -> Any:
    """A fixed number of steps with no safeguard, which is the fastest that JAX can go."""

    def step(_: int, theta: Any) -> Any:
        return theta - eliminate(jax.hessian(loglik)(theta), jax.grad(loglik)(theta))[0]

    return jax.lax.fori_loop(0, steps, step, start)


def student_rstar(design: Any, value: float) -> Function:
    """Φ(r*) for the last coefficient of Student(6) regressions, one to each row of y."""

    def loglik(theta: Any, y: Any) -> Any:
        z = (y - design @ theta[:-1]) * jnp.exp(-theta[-1])
        return -3.5 * jnp.sum(jnp.log1p(z * z / 6)) - len(y) * theta[-1]

    def start(x: Any, y: Any) -> Any:
        beta = eliminate(x.T @ x, x.T @ y)[0]
        return jnp.append(beta, jnp.log(0.85 * jnp.std(y - x @ beta)))

    def full(nuisance: Any) -> Any:
        return jnp.concatenate([nuisance[:-1], jnp.array([value]), nuisance[-1:]])

    def pvalue(y: Any) -> Any:
        def restricted(nuisance: Any) -> Any:
            return loglik(full(nuisance), y)

        hat = newton(lambda theta: loglik(theta, y), start(design, y), 6)
        tilde = newton(restricted, start(design[:, :-1], y - value * design[:, -1]), 6)
        directions = jnp.column_stack([design, y - design @ hat[:-1]])

        def phi(theta: Any) -> Any:
            return jax.grad(loglik, 1)(theta, y) @ directions

        r = jnp.sign(hat[-2] - value) * jnp.sqrt(2 * (loglik(hat, y) - restricted(tilde)))
        top = jax.jacfwd(phi)(full(tilde)).at[:, -2].set(phi(hat) - phi(full(tilde)))
        ratio = det(-jax.hessian(loglik)(hat, y)) / det(-jax.hessian(restricted)(tilde))
        q = jnp.abs(det(top) / det(jax.jacfwd(phi)(hat))) * jnp.sqrt(ratio)
        return ndtr(r + jnp.log(q / jnp.abs(r)) / r)

    return jax.jit(jax.vmap(pvalue))


if __name__ == "__main__":
    x, y = (jax.random.normal(jax.random.key(0), shape) for shape in ((20, 3), (1, 20)))
    print(student_rstar(x, 0.0)(y))
