"""The largest sizes that the module takes. Each is checked before memory is allocated."""

MAX_ELEMENTS = 4096
MAX_CHAINS = 256
MAX_FFT_LEN = 65_536
MAX_SYMBOLS = 4096
MAX_PATHS = 10_000
"""In one scene."""
MAX_ESTIMATED_PATHS = 512
MAX_FRAME_SAMPLES = 2**26
"""Over all chains of one end."""
MAX_MATRIX_ENTRIES = 2**24
"""In a sounding's precoder, combiner or pilots, and in one frame's observation."""
MAX_WORK_BYTES = 2**32
"""For an estimator's tables, and for one channel matrix over the carriers asked for."""
MAX_FILE_BYTES = 2**28
"""For files read whole. Recordings are streamed and have no limit."""


def require_within(what: str, size: float, limit: int, fix: str) -> None:
    """Raise ValueError if `size` is beyond `limit`."""
    if size > limit:
        raise ValueError(f"{what} is {size:,.0f}, beyond the limit of {limit:,}; {fix}")


def require_memory(what: str, size_bytes: float, fix: str) -> None:
    """Raise ValueError if `what` would take more than MAX_WORK_BYTES."""
    if size_bytes > MAX_WORK_BYTES:
        raise ValueError(
            f"{what} would take {size_bytes / 2**30:,.1f} GiB, beyond the limit of "
            f"{MAX_WORK_BYTES / 2**30:.0f} GiB; {fix}"
        )
