"""Set DWCHANEST_SOAK_FRAMES=100000 for the full run, which takes minutes."""

import json
import os

import pytest

from support import soak
from support.companion import finish, start


@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("sync", "usual_frames"), [("tags", 10_000), ("preamble", 2000)])
def test_a_long_faulty_run_accounts_for_every_frame_in_flat_memory(sync, usual_frames, tmp_path):
    frames = int(os.environ.get("DWCHANEST_SOAK_FRAMES", usual_frames))
    periods = frames // soak.PERIOD
    output, errors = finish(start(soak.__file__, frames, sync, cwd=tmp_path), timeout_s=3500)
    result = json.loads(output)
    print(f"{sync}: peak memory in MB after each tenth of the run: {result['peak_mb']}")

    whole = set(range(soak.PERIOD)) - {soak.GAP, soak.NAN, soak.CLIPPED}
    assert {result["right"][str(place)] for place in whole} == {periods}
    assert result["flagged"] == {str(soak.NAN): periods}
    assert result["clipped"] == {str(soak.CLIPPED): periods}
    assert result["dropped"] == periods
    assert result["estimated"] == frames - 2 * periods
    assert result["in_order"]
    assert result["junk"] == [periods // 2] * 2
    assert len(errors.splitlines()) < 40, "warnings must not flood the terminal"
    # One PDU kept for each frame would be over 3 kB.
    assert result["peak_mb"][-1] - result["peak_mb"][4] < 3
