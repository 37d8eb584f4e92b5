// FIR filters from several inputs to several outputs, which act on part of a stream.
//
// An output sample is the same, bit for bit, however the stream is cut into calls, and it needs
// no input from after its own time. Long filters keep both properties at the cost of an FFT:
// their first taps are applied directly, and the rest by FFT on blocks fixed to the stream.
#pragma once

#include <dwchanest/stream/streams.h>

namespace dwchanest::stream {

// Samples in a block, and taps in each part of a long filter.
inline constexpr Index block_len = 64;
// The blocks take in input from up to this far before a filter's last tap.
inline constexpr Index extra_history = 3 * block_len;

struct Filter {
    // `taps` is [outputs][inputs][length]; tap k delays by lag + k samples.
    Filter(const Sample* taps, Index outputs, Index inputs, Index length, Index lag, bool by_fft);
    Filter(const Filter&) = delete;

    Index outputs, inputs, length, lag;
    Index head_len, parts;
    std::vector<Sample> head; // [outputs][inputs][head_len]
    // [outputs][inputs][parts][real, imaginary][2 * block_len bins]
    const float* spectra() const { return spectra_; }

private:
    Scratch storage_;
    float* spectra_;
};

// Input from `in_start` to `in_stop` goes through `filter`, and what comes out from `out_start`
// to `out_stop` is kept. Output n is turned by exp(j 2 pi turns (n - origin)).
struct Segment {
    const Filter* filter;
    Index in_start, in_stop, out_start, out_stop;
    double turns;
    Index origin;
};

// The copies of `segments`, whole periods earlier or later, whose output may lie from `start` to
// `stop`. Their `origin` stays. The outputs of `segments` must lie within one period.
std::vector<Segment> repeated(const std::vector<Segment>& segments, Index period, Index start,
                              Index stop);

// Adds the segments to `out`, in order. Input that `in` does not hold counts as zero.
// With `clear`, `out` is set to zero first, a piece at a time while that is in the cache.
void add_segments(const std::vector<Segment>& segments, const Streams<const Sample>& in,
                  const Streams<Sample>& out, bool clear, int lanes);

} // namespace dwchanest::stream
