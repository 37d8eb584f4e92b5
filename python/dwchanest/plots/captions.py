"""Words that figures and tables share. Matplotlib is not loaded for them."""

import math

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.numbers import counted


def fit_in_words(estimate: Estimate) -> str:
    """Say how many paths explain how much. At a low SNR that is little, though the fit is good."""
    words = counted(len(estimate.paths), "path")
    if count := len(estimate.clusters):
        words += f" and {counted(count, 'cluster')} ({estimate.diffuse_share:.0%} of the power)"
    words += f", {estimate.explained:.1%} explained"
    is_good = math.isfinite(estimate.misfit) and not (estimate.poor_fit or estimate.warnings)
    return words + " and the rest noise" * is_good
