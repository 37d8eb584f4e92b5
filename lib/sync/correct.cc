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

// Sets both lanes of each sample of `re` to its real part in `in`, and of `im` to its imaginary
// one.
template <class Vector, int... Lane>
void both_parts(const Vector& in, Vector& re, Vector& im, std::integer_sequence<int, Lane...>)
{
    re = Vector{ in[Lane & ~1]... }, im = Vector{ in[Lane | 1]... };
}

// The turn of each sample of a chunk, laid out so that a product takes a single shuffle.
struct Factors {
    float *re, *im; // A sample's two entries are (re, re), and (-im, im).

    Factors from(Index sample) const { return { re + 2 * sample, im + 2 * sample }; }
};

// out[i] = (in[i] - dc) * factors[i]. `visit(i, vector)` is shown each whole vector of `in`.
template <int W, class Visit>
void turn(const Sample* in, Factors factors, Sample* out, Index count, Sample dc, Visit visit)
{
    using Vector = typename stream::Pack<W>::Vector;
    using Anywhere = typename stream::Pack<W>::Anywhere;
    Vector offset;
    for (int lane = 0; lane < W; ++lane)
        offset[lane] = lane % 2 ? dc.imag() : dc.real();
    Index i = 0;
    for (; i + W / 2 <= count; i += W / 2) {
        const Vector raw = *reinterpret_cast<const Anywhere*>(in + i), value = raw - offset;
        Vector swapped;
        stream::swap_parts(value, swapped, std::make_integer_sequence<int, W>{});
        *reinterpret_cast<Anywhere*>(out + i) =
            value * *reinterpret_cast<const Anywhere*>(factors.re + 2 * i) +
            swapped * *reinterpret_cast<const Anywhere*>(factors.im + 2 * i);
        visit(i, raw);
    }
    for (; i < count; ++i)
        out[i] = (in[i] - dc) * Sample(factors.re[2 * i], factors.im[2 * i + 1]);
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
        const Index span = span_of(chunk_len);
        ramp_ = scratch.take(4 * 2 * span);
        factors_ = { ramp_ + 2 * span, ramp_ + 4 * span };
        work_ = reinterpret_cast<Sample*>(ramp_ + 6 * span);
        const auto step = turned_back(how.turns);
        std::complex<double> value = 1;
        for (Index i = 0; i < 2 * span; i += 2, value *= step)
            ramp_[i] = float(value.real()), ramp_[i + 1] = float(value.imag());
    }

    // Writes the `count` outputs from number `first` on, those of each row to `target(row)`. The
    // caller wants those from `next` on after them. The inputs are shown to `extremes`, if given.
    template <int W, class Target>
    void run(Index first, Index count, Index next, Target target, Extremes<W>* extremes) const
    {
        for (Index done = 0; done < count; done += chunk_len)
            run_chunk<W>(
                first + done, std::min(chunk_len, count - done),
                done + chunk_len < count ? chunk_len : next - first - done,
                [&](Index row) { return target(row) + done; }, extremes);
    }

private:
    // How many inputs `count` outputs may read, in whole vectors.
    Index span_of(Index count) const
    {
        const Index beyond =
            how_.taps + stream::run_reach + Index(chunk_len * std::abs(how_.drift));
        return stream::ceil_to(stream::ceil_to(count, run_len) + beyond, stream::max_lanes / 2);
    }

    // Sets the first `span` factors, for the inputs from `first` on.
    template <int W> void start_turn(Index first, Index span) const
    {
        using Vector = typename stream::Pack<W>::Vector;
        using Anywhere = typename stream::Pack<W>::Anywhere;
        constexpr std::make_integer_sequence<int, W> lanes{};
        const Sample lead(turned_back(how_.phase + how_.turns * (double(first) - how_.start)));
        Vector sign;
        for (int lane = 0; lane < W; ++lane)
            sign[lane] = lane % 2 ? 1 : -1;
        for (Index at = 0; at < 2 * span; at += W) {
            Vector ramp = *reinterpret_cast<const Anywhere*>(ramp_ + at), re, im;
            both_parts(ramp, re, im, lanes);
            *reinterpret_cast<Anywhere*>(factors_.re + at) = re * lead.real() - im * lead.imag();
            *reinterpret_cast<Anywhere*>(factors_.im + at) =
                re * (sign * lead.imag()) + im * (sign * lead.real());
        }
    }

    // The next chunk starts `ahead` outputs after this one.
    template <int W, class Target>
    void run_chunk(Index output, Index count, Index ahead, Target target,
                   Extremes<W>* extremes) const
    {
        // On whole samples, as between radios that share a clock, there is nothing to interpolate.
        const Index place = Index(how_.start) + output, span = span_of(count);
        const bool direct = how_.drift == 0 && how_.start == std::floor(how_.start) && place >= 0 &&
                            place + count <= in_.count;
        Run runs[chunk_len / run_len];
        for (Index at = 0; at < count; at += run_len)
            runs[at / run_len] = run_at(output + at, how_);
        const Index first = direct ? place : runs[0].first;
        start_turn<W>(first, span);
        const Index low = std::clamp<Index>(-first, 0, span);
        const Index high = std::clamp<Index>(in_.count - first, low, span);
        // The inputs from here on belong to the next chunk too, so they are not screened.
        const Index own = std::clamp(count, low, high);
        for (Index row = 0; row < in_.rows; ++row) {
            Sample* const to = target(row);
            const Index next = (row + 1) % in_.rows;
            const Sample *const next_in = in_.data[next], *const next_out = target(next);
            const auto fetch = [&](Index at, Index samples) {
                stream::prefetch(next_in, first + (next ? 0 : ahead) + at, samples);
                stream::prefetch(next_out, (next ? 0 : chunk_len) + at, samples);
            };
            const auto turn_part = [&](Index from, Index stop, Sample* out, auto visit) {
                if (from < stop)
                    turn<W>(in_.data[row] + (first + from), factors_.from(from), out + from,
                            stop - from, how_.dc[row], visit);
            };
            const auto turn_own = [&](auto screen) {
                if (direct)
                    turn_part(0, count, to,
                              [&](Index at, auto& raw) { screen(raw), fetch(at, 1); });
                else
                    turn_part(low, own, work_, [&](Index, auto& raw) { screen(raw); });
            };
            if (!direct && high - low < span)
                std::fill_n(work_, span, Sample());
            if (extremes)
                extremes[row].add(turn_own);
            else
                turn_own([](auto&) {});
            if (direct)
                continue;
            turn_part(own, high, work_, [](Index, auto&) {});
            for (Index at = 0; at < count; at += run_len) {
                const Run& run = runs[at / run_len];
                const bool whole = at + run_len <= count;
                float last[2 * run_len];
                fetch(at, run_len);
                stream::filter_run<W>(reinterpret_cast<float*>(work_ + (run.first - first)),
                                      how_.table + run.row * how_.taps, how_.taps,
                                      whole ? reinterpret_cast<float*>(to + at) : last);
                if (!whole)
                    std::copy_n(last, 2 * (count - at), reinterpret_cast<float*>(to + at));
            }
        }
    }

    const Input& in_;
    const Correction& how_;
    float* ramp_; // The turns of a chunk's samples after its first, as complex numbers.
    Factors factors_;
    Sample* work_;
};

} // namespace

bool correct(const Input& in, const Output& out, const Correction& how, int lanes)
{
    const Corrector corrector(in, how);
    bool may_be_clipped = false;
    stream::with_lanes(lanes, [&](auto width) {
        constexpr int W = width();
        std::vector<Extremes<W>> extremes(in.rows);
        corrector.run<W>(
            0, out.count, out.count, [&](Index row) { return out.rows[row]; }, extremes.data());
        for (const auto& row : extremes)
            may_be_clipped |= row.repeat();
    });
    return may_be_clipped;
}

void correct_and_pick(const Input& in, const Correction& how, const stream::PilotPicker& picker,
                      Sample* y, int lanes)
{
    const Corrector corrector(in, how);
    // Windows that lie a power of two apart would compete for the same sets of the cache.
    const Index pitch = picker.fft_len + stream::max_lanes / 2;
    static thread_local stream::Scratch scratch;
    auto* const windows = reinterpret_cast<Sample*>(scratch.take(2 * in.rows * pitch));
    for (Index p = 0; p < picker.symbols; ++p) {
        const Index first = picker.first + p * picker.symbol_len;
        stream::with_lanes(lanes, [&](auto width) {
            corrector.run<width()>(
                first, picker.fft_len, first + picker.symbol_len,
                [&](Index row) { return windows + row * pitch; }, nullptr);
        });
        picker.pick_windows(windows, pitch, in.rows, y + p * in.rows * picker.bin_count, lanes);
    }
}

} // namespace dwchanest::sync
