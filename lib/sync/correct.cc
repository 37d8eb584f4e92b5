#include <dwchanest/sync/extremes.h>
#include <dwchanest/sync/kernels.h>

#include <algorithm>
#include <cmath>

namespace dwchanest::sync {
namespace {

// Outputs whose inputs are turned at once: few enough to stay in the first cache.
constexpr Index chunk_len = 8 * run_len;

std::complex<double> turned_back(double turns)
{
    return std::polar(1.0, -stream::two_pi * (turns - std::floor(turns)));
}

// out[i] = (in[i] - dc) * factors[i], on interleaved floats.
void turn(const float* __restrict in, const float* __restrict factors, float* __restrict out,
          Index count, Sample dc)
{
    for (Index i = 0; i < 2 * count; i += 2) {
        const float re = in[i] - dc.real(), im = in[i + 1] - dc.imag();
        out[i] = re * factors[i] - im * factors[i + 1];
        out[i + 1] = im * factors[i] + re * factors[i + 1];
    }
}

// out[i] = in[i] * factor, likewise.
void scale(const float* __restrict in, float* __restrict out, Index count, Sample factor)
{
    for (Index i = 0; i < 2 * count; i += 2) {
        out[i] = in[i] * factor.real() - in[i + 1] * factor.imag();
        out[i + 1] = in[i + 1] * factor.real() + in[i] * factor.imag();
    }
}

// Where a run's first tap lies in the input, and which row of the table it takes.
struct Run {
    Index first, row;
};

Run run_at(Index output, const Correction& how)
{
    const double delay = how.start + (double(output) + run_len / 2) * how.drift;
    const double whole = std::floor(delay);
    return { output + Index(whole) - (how.taps / 2 - 1),
             Index((delay - whole) * double(how.phases) + 0.5) };
}

// Corrects any stretches of one input, in working memory that the thread keeps.
class Corrector {
public:
    Corrector(const Input& in, const Correction& how) : in_(in), how_(how)
    {
        static thread_local stream::Scratch scratch;
        const Index span = span_of(chunk_len), room = stream::ceil_to(2 * span, stream::max_lanes);
        ramp_ = scratch.take(3 * room), factors_ = ramp_ + room, work_ = factors_ + room;
        const auto step = turned_back(how.turns);
        double re = 1, im = 0;
        for (Index i = 0; i < 2 * span; i += 2) {
            ramp_[i] = float(re), ramp_[i + 1] = float(im);
            const double next = re * step.real() - im * step.imag();
            im = im * step.real() + re * step.imag(), re = next;
        }
    }

    // Writes the `count` outputs from number `first` on, those of each row to `target(row)`.
    template <int W, class Target> void run(Index first, Index count, Target target) const
    {
        for (Index done = 0; done < count; done += chunk_len)
            run_chunk<W>(first + done, std::min(chunk_len, count - done),
                         [&](Index row) { return reinterpret_cast<float*>(target(row) + done); });
    }

private:
    // How many inputs `count` outputs may read.
    Index span_of(Index count) const
    {
        return stream::ceil_to(count, run_len) + how_.taps + Index(chunk_len * max_drift) + 2;
    }

    template <int W, class Target> void run_chunk(Index output, Index count, Target target) const
    {
        // On whole samples, as between radios that share a clock, there is nothing to interpolate.
        const Index place = Index(how_.start) + output, span = span_of(count);
        const bool direct = how_.drift == 0 && how_.start == std::floor(how_.start) && place >= 0 &&
                            place + count <= in_.count;
        const Index first = direct ? place : run_at(output, how_).first;
        const auto lead = turned_back(how_.phase + how_.turns * (double(first) - how_.start));
        scale(ramp_, factors_, span, Sample(lead));
        const Index low = std::clamp<Index>(-first, 0, span);
        const Index high = std::clamp<Index>(in_.count - first, low, span);
        for (Index row = 0; row < in_.rows; ++row) {
            const Sample* const from = in_.data[row];
            if (direct) {
                turn(reinterpret_cast<const float*>(from + first), factors_, target(row), count,
                     how_.dc[row]);
                continue;
            }
            if (high - low < span)
                std::fill_n(work_, 2 * span, 0.0f);
            if (low < high)
                turn(reinterpret_cast<const float*>(from + first + low), factors_ + 2 * low,
                     work_ + 2 * low, high - low, how_.dc[row]);
            for (Index at = 0; at < count; at += run_len) {
                const Run run = run_at(output + at, how_);
                float* const to = target(row) + 2 * at;
                const bool whole = at + run_len <= count;
                float last[2 * run_len];
                stream::filter_run<W>(work_ + 2 * (run.first - first),
                                      how_.table + run.row * how_.taps, how_.taps,
                                      whole ? to : last);
                if (!whole)
                    std::copy_n(last, 2 * (count - at), to);
            }
        }
    }

    const Input& in_;
    const Correction& how_;
    float *ramp_, *factors_, *work_;
};

} // namespace

bool correct(const Input& in, const Output& out, const Correction& how, int lanes)
{
    const Corrector corrector(in, how);
    bool may_be_clipped = false;
    stream::with_lanes(lanes, [&](auto width) {
        constexpr int W = width();
        std::vector<Extremes<W>> extremes(in.rows);
        Index screened = std::clamp<Index>(Index(how.start), 0, in.count);
        for (Index done = 0; done < out.count; done += chunk_len) {
            const Index count = std::min(chunk_len, out.count - done);
            corrector.run<W>(done, count, [&](Index row) { return out.rows[row] + done; });
            // These samples are now in the first cache, so the screen costs little.
            const auto read = Index(how.start + double(done + count) * (1 + how.drift));
            const Index vectors = (std::clamp(read, screened, in.count) - screened) / (W / 2);
            for (Index row = 0; row < in.rows; ++row)
                extremes[row].add(reinterpret_cast<const float*>(in.data[row] + screened), vectors);
            screened += vectors * (W / 2);
        }
        for (const auto& row : extremes)
            may_be_clipped |= row.repeat();
    });
    return may_be_clipped;
}

void correct_and_pick(const Input& in, const Correction& how, const stream::PilotPicker& picker,
                      Sample* y, int lanes)
{
    const Corrector corrector(in, how);
    const Index size = picker.fft.size(), group = (lanes + in.rows - 1) / in.rows;
    // Windows that lie a power of two apart would compete for the same sets of the cache.
    const Index pitch = size + stream::max_lanes / 2;
    static thread_local stream::Scratch scratch;
    auto* const windows = reinterpret_cast<Sample*>(scratch.take(2 * group * in.rows * pitch));
    for (Index done = 0; done < picker.symbols; done += group) {
        const Index count = std::min(group, picker.symbols - done);
        stream::with_lanes(lanes, [&](auto width) {
            for (Index p = 0; p < count; ++p)
                corrector.run<width()>(
                    picker.first + (done + p) * picker.symbol_len, size,
                    [&](Index row) { return windows + (p * in.rows + row) * pitch; });
        });
        picker.pick_windows(windows, pitch, count * in.rows,
                            y + done * in.rows * Index(picker.bins.size()), lanes);
    }
}

} // namespace dwchanest::sync
