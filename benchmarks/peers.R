# Time R's hoa and likelihoodAsy, if they are installed, on the work in speed.py.
# Usage: Rscript peers.R weibull|student DATA.csv. Each line is: peer, seconds, answers.

arguments <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.csv(arguments[2]))
installed <- function(name) suppressMessages(requireNamespace(name, quietly = TRUE))

report <- function(peer, work, repeats, count = 1) {
  answer <- work()
  times <- replicate(repeats, { start <- Sys.time(); work(); as.numeric(Sys.time() - start, "secs") })
  cat(peer, median(times) / count, format(answer, digits = 12), "\n")
}

weibull <- function(y) {
  # The parameters are the log of the 10% life, and the log of the shape.
  hazard <- function(theta, y) -log(0.9) * exp(exp(theta[2]) * (log(y) - theta[1]))
  loglik <- function(theta, y) { h <- hazard(theta, y); sum(theta[2] - log(y) + log(h) - h) }
  start <- c(log(30), log(2))
  if (installed("hoa")) report("hoa", function() {
    fit <- hoa::tem(
      nlogL = function(psi, lam, data) -loglik(c(psi, lam), data),
      phi = function(th, V, data) t(V) %*% ((exp(th[2]) * (1 - hazard(th, data)) - 1) / data),
      make.V = function(th, data) cbind(data, data * (th[1] - log(data))),
      th.init = start, data = y)
    usable <- is.finite(fit$rstar) & abs(fit$r) > 0.3
    exp(spline(fit$rstar[usable], fit$psi[usable], xout = qnorm(c(0.975, 0.025)))$y)
  }, 31)
  if (installed("likelihoodAsy")) report("likelihoodAsy", function() {
    draw <- function(theta, data) {
      list(y = exp(theta[1]) * (rexp(length(data$y)) / -log(0.9))^exp(-theta[2]))
    }
    fit <- likelihoodAsy::rstar.ci(
      list(y = y), start, function(theta, data) loglik(theta, data$y),
      fpsi = function(theta) theta[1], datagen = draw, seed = 1, trace = FALSE)
    exp(fit$CIrs[2, ])
  }, 3)
}

student <- function(design, responses) {
  # The interest, the last coefficient, comes first; the log of sigma comes last.
  x <- design[, c(3, 1, 2)]
  residual <- function(th, y) drop(y - x %*% th[1:3]) * exp(-th[4])
  pvalue <- function(y) {
    least <- .lm.fit(x, y)
    fit <- hoa::tem(
      psi = 0,
      nlogL = function(psi, lam, data) {
        3.5 * sum(log1p(residual(c(psi, lam), data)^2 / 6)) + length(data) * lam[3]
      },
      phi = function(th, V, data) { z <- residual(th, data); t(V) %*% (-7 * z / (6 + z^2) * exp(-th[4])) },
      make.V = function(th, data) cbind(x, residual(th, data)),
      th.init = c(least$coefficients, log(sd(least$residuals))), data = y)
    pnorm(fit$rstar)
  }
  if (installed("hoa")) report("hoa", function() apply(responses, 2, pvalue), 3, ncol(responses))
}

if (arguments[1] == "weibull") weibull(table[, 1]) else student(table[, 1:3], table[, -(1:3)])
