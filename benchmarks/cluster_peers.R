# Two-sided p-values for an effect of 0 from metafor, lme4 and pbkrtest, for cluster_accuracy.py.
# Usage: Rscript cluster_peers.R meta|normal|binomial DESIGN.csv RESPONSES.csv
# Each sample is a line of RESPONSES.csv, and gets a line: Wald's p-value, then the usual remedy's.

arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])
responses <- as.matrix(read.csv(arguments[3], header = FALSE))

or_missing <- function(p) tryCatch(suppressMessages(suppressWarnings(p)), error = function(e) NA)
by_z <- function(fit) 2 * pnorm(-abs(coef(summary(fit))["treated", 3]))

peers <- list(
  meta = function(rows) {
    # Shorter steps let Fisher scoring converge on nearly every sample.
    careful <- list(stepadj = 0.5, maxiter = 1000)
    p <- function(...) or_missing(metafor::rma(rows$y, sei = rows$se, control = careful, ...)$pval)
    c(p(method = "ML"), p(method = "REML", test = "knha"))
  },
  normal = function(rows) {
    fit <- function(reml) lme4::lmer(y ~ treated + (1 | cluster), rows, REML = reml)
    kenward_roger <- function() pbkrtest::KRmodcomp(fit(TRUE), t(c(0, 1)))$stats$p.value
    c(or_missing(by_z(fit(FALSE))), or_missing(kenward_roger()))
  },
  binomial = function(rows) {
    formula <- cbind(y, m - y) ~ treated + (1 | cluster)
    z <- or_missing(coef(summary(lme4::glmer(formula, rows, binomial, nAGQ = 9)))["treated", 3])
    # The remedy is to refer z to t, with the clusters less two as degrees of freedom.
    c(2 * pnorm(-abs(z)), 2 * pt(-abs(z), length(unique(rows$cluster)) - 2))
  })

for (k in seq_len(nrow(responses))) {
  rows$y <- responses[k, ]
  cat(peers[[arguments[1]]](rows), "\n")
}
