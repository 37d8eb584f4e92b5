"""The five 3GPP CDL profiles as one sweep, against the estimators that are usual for them."""

from dwchanest.model.sounding import Sounding
from dwchanest.sweeps.plan import Method, Point, Sweep
from dwchanest.sweeps.scenes import CdlDraws

TRIALS = 4
PROFILES = "ABCDE"
SNRS_DB = (-5, 10, 25)
DELAY_SPREAD_S = 5e-9
# Hundreds of rays on every subcarrier would take longer than the estimates.
BAND_STEP = 32
METHODS = (
    Method("coherent", "coherent"),
    Method("LS, interpolated", "ls"),
    Method("LMMSE, 16 training frames", "lmmse", (("training", 16),)),
    Method("LMMSE, true covariance", "lmmse"),
)


def cdl_sweep(quick: bool = False) -> Sweep:
    """Return every profile at every SNR on `room`; with `quick`, at 10 dB alone."""
    sounding = Sounding.preset("room")
    points = (
        Point(
            settings={"snr_db": snr_db, "profile": f"CDL-{profile}"},
            sounding=sounding,
            scene=CdlDraws(profile, {"delay_spread_s": DELAY_SPREAD_S}),
            snr_db=snr_db,
            methods=METHODS,
            band_step=BAND_STEP,
        )
        for profile in PROFILES
        for snr_db in ((10,) if quick else SNRS_DB)
    )
    return Sweep(tuple(points), TRIALS)
