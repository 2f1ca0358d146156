"""Normal responses with any covariance: random effects, and correlated rows."""
