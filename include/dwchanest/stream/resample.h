// Interpolation between samples, for a clock that runs slightly fast or slow.
#pragma once

#include <dwchanest/stream/streams.h>

namespace dwchanest::stream {

inline constexpr Index resampler_taps = 32;

// Output n is the input at time n + n * drift. Row p of `table`, which is
// [phases + 1][resampler_taps], weighs the samples around a time p / phases after a sample: half of
// them up to that sample and half after it. Throws if `in` lacks a sample that is needed.
void resample(const Streams<const Sample>& in, const Streams<Sample>& out, double drift,
              const float* table, Index phases, int lanes);

} // namespace dwchanest::stream
