"""Any model with a normal random intercept, which is integrated out by quadrature."""
