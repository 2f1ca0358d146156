"""Choose among the likelihoods that are a sum over rows."""

from symhoa.data.samples import Sample
from symhoa.likelihood.censored import Censored
from symhoa.likelihood.independent import Independent
from symhoa.likelihood.kernel import Compiled
from symhoa.likelihood.row_sum import RowSum
from symhoa.likelihood.serial import Serial
from symhoa.parameters.coordinates import Coordinates


def likelihood_of(model: Compiled, sample: Sample, coordinates: Coordinates) -> RowSum:
    """The likelihood of a sample without clusters or correlation."""
    kind = Serial if model.lags else Independent if sample.complete else Censored
    return kind(model, sample, coordinates)
