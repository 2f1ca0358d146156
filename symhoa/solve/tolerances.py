"""The solver's tolerances, and the reason for each.

None depends on the units. Each is a difference of log-likelihoods, a *decrement* (the squared
length of a Newton step in standard errors), a ratio, or a distance on a log or logit scale.
"""

# Decrements, from the largest to the smallest.

#: A search that could still gain this much has not found a supremum, whatever else it has found.
UNSETTLED = 1e-2
#: Within 0.01 standard errors of a maximum, ℓ is quadratic and Newton's method is reliable.
NEAR = 1e-4
#: A search that can get no further from here has been stopped by rounding error. Its value is
#: still good enough for five digits of r.
NOISY = 1e-5
#: Any step from here is too short to do harm.
THERE = 1e-9
#: On the way to an edge this is all that is left to gain, and it changes no printed digit.
AT_THE_EDGE = 3e-10
#: Steps that promise less than this are counted, in case the search is only creeping.
SPENT = 1e-11
#: A step that promises less than this cannot be judged, since ℓ is not known so well.
LEAST_GAIN = 1e-13
#: A constrained maximum is found to 3e-9 standard errors, which gives q eight digits.
TOLERANCE = 1e-17
#: Close to the estimate r* divides its error by r², so it is found more exactly than the rest.
ESTIMATE_TOLERANCE = 1e-20

# Accepting a step.

#: Armijo's constant, at its usual value (Nocedal & Wright, Numerical Optimization, section 3.1).
SUFFICIENT_GAIN = 1e-4
#: The error of a sum of log-densities without cancellation: some tens of units in the last place.
ABSOLUTE_ROUNDING, RELATIVE_ROUNDING = 1e-12, 1e-14
#: With this much rounding error in ℓ, r* has no reliable digit near the estimate.
TOO_NOISY = 1e-3
#: All the steps to an edge together gain about one decrement. A gain beyond this multiple of it is
#: checked against the rounding error.
CREDIBLE_GAIN = 1.25

# Choosing a step.

#: On a log scale one step changes a parameter by at most a factor of e², at first.
LONGEST_STEP = 2.0
#: A search that takes more passes than this may be in a curved valley.
ORDINARY_PASSES = 8
#: Newton's method in one parameter reaches the valley's floor in this many steps, if it ever does.
MOST_REPAIRS = 5
#: A step that has been cut to less than this share has failed for some other reason.
SHORTEST_REPAIRED = 0.2
#: A leap magnifies the distance from the floor, so its decrement must be this share of the whole.
ON_THE_FLOOR = 1e-5
#: An information that holds a coordinate on a log scale still, to a part in a million.
STIFFNESS = 1e12
#: Enough to cross the range of a float on a log scale, or to follow a long valley.
MOST_PASSES = 300

# Deciding that the search is over.

#: Near a regular maximum each step divides the decrement by far more than 4. Towards an edge the
#: factor is about e, and in rounding error it is about 1.
QUADRATIC_FALL = 0.25
#: At a regular maximum the squared change of log det j over a step is below STEADY + DRIFT times
#: its decrement. Towards an edge it stays near 1.
STEADY, DRIFT = 1e-6, 9.0
#: A decrement that grows by this factor belongs to a search that is leaving a plateau.
REVIVAL = 1.5
#: After more spent steps in a row than this, the search has levelled off.
MOST_FADING = 3
#: Along a curved ridge to a limiting model, as a Weibull's shape grows, every step gains less. A
#: search that gains less than CRAWL in CRAWL_PASSES is within a few times that of the supremum.
CRAWL, CRAWL_PASSES, PASSES_BEFORE_CRAWL = 1e-3, 30, 150
#: On a log or logit scale, this much information is only rounding error.
NO_INFORMATION = 1e-10

# Comparing maxima.

#: Log-likelihoods that differ by less than this, beyond their rounding errors, are equal.
SAME_HEIGHT = 1e-6
#: Maxima that are within this many standard errors of each other are one.
SAME_PLACE = 1e-3
#: The least eigenvalue of an information, scaled to a unit diagonal, that is not rounding error.
SINGULAR = 1e-13
