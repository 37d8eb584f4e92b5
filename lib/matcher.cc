#include "matcher.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace dwchanest {
namespace {

// The sums behind the map are kept if this share of the pairs may need them, up to so many floats.
constexpr double share_worth_keeping = 0.05;
constexpr std::size_t most_kept = 1 << 22;
// A main lobe is a sinc, whose top lies higher and further out than that of a parabola through
// three of its samples. These factors fit it to 1% at the usual grid step.
constexpr double more_height = 1.6, more_offset = 1.25;

struct Rise {
    double factor, offset; // of the amplitude, and in steps
};

Rise rise_between(double before, double here, double after)
{
    // Past half a step the top belongs to the neighbour.
    before = std::min(before, here), after = std::min(after, here);
    const double bend = 2 * here - before - after + 1e-30, offset = (after - before) / (2 * bend);
    return { 1 + more_height * offset * offset * bend / (2 * here + 1e-30),
             offset * (more_offset - 2 * (more_offset - 1) * std::abs(offset)) };
}

} // namespace

Neighbours::Neighbours(const Rows<double>& grid)
    : indices(Rows<int>::Constant(grid.rows(), 2 * grid.cols(), -1))
{
    // Steps are below this, and gaps in the grid above it.
    constexpr double longest_step = 1.3;
    std::vector<int> order(grid.rows());
    std::iota(order.begin(), order.end(), 0);
    for (Index axis = 0; axis < grid.cols(); ++axis) {
        const auto line = [&](int i) { return grid.cols() == 1 ? 0 : grid(i, 1 - axis); };
        std::sort(order.begin(), order.end(), [&](int a, int b) {
            return std::pair(line(a), grid(a, axis)) < std::pair(line(b), grid(b, axis));
        });
        for (std::size_t i = 1; i < order.size(); ++i)
            if (const int a = order[i - 1], b = order[i];
                line(a) == line(b) && grid(b, axis) - grid(a, axis) < longest_step)
                indices(b, 2 * axis) = a, indices(a, 2 * axis + 1) = b;
    }
}

Matcher::Matcher(Frame& frame)
    : frame_(frame), d_(frame.dictionary), table_(d_.grid->directions), fresh_(d_.rx.grid.rows())
{
}

void Matcher::expire()
{
    std::fill(fresh_.begin(), fresh_.end(), false);
    sums_ = nullptr;
}

void Matcher::refresh(int v)
{
    if (!fresh_[v])
        table_.combine(frame_.residual_cells(), v, frame_.combined, frame_.scratch);
    fresh_[v] = true;
}

Rows<float> Matcher::energy(Index wanted)
{
    for (std::size_t v = 0; v < fresh_.size(); ++v)
        refresh(int(v));
    if (wanted >= share_worth_keeping * table_.atom_energy.size() &&
        table_.sum_floats() <= most_kept) {
        // They go behind the combined frame, whose storage lasts from search to search.
        const std::size_t first = table_.combined_floats();
        frame_.combined.resize(first + table_.sum_floats());
        sums_ = &frame_.combined[first];
    }
    return table_.energy(frame_.combined, sums_);
}

void Matcher::form_products(const int* pairs, int count, std::size_t spare_floats)
{
    for (int i = 0; i < count && !sums_; ++i)
        refresh(pairs[i] / int(d_.tx.grid.rows()));
    frame_.scratch.resize(std::max(frame_.scratch.size(), d_.floats(count) + spare_floats));
    table_.pilot_products(frame_.combined, sums_, pairs, count, frame_.scratch.data());
}

void Matcher::peaks(const int* pairs, int count, const DelayTable& delays, DelayPeak* out)
{
    for (int done = 0; done < count; done += DirectionTable::batch) {
        const int size = std::min(count - done, DirectionTable::batch);
        form_products(pairs + done, size, delays.scratch_floats());
        delays.peaks(frame_.scratch.data(), size, out + done, &frame_.scratch[d_.floats(size)]);
    }
    for (int i = 0; i < count; ++i)
        out[i].power /= table_.atom_energy[pairs[i]];
}

Summit Matcher::summit(int pair, const DelayGrid& delays, int delay_index)
{
    const int columns = int(d_.tx.grid.rows()), u = pair % columns, v = pair / columns;
    const int tx_axes = d_.view.tx.cosines, axes = tx_axes + d_.view.rx.cosines;
    // The pair, then its neighbours before and after on each axis. It stands in for missing ones.
    int pairs[1 + 4 * max_cosines] = { pair };
    for (int i = 0; i < 2 * axes; ++i) {
        const bool tx = i < 2 * tx_axes;
        const int other = tx ? d_.grid->tx.indices(u, i) : d_.grid->rx.indices(v, i - 2 * tx_axes);
        pairs[1 + i] = other < 0 ? pair : tx ? v * columns + other : other * columns + u;
    }
    const int count = 1 + 2 * axes;
    form_products(pairs, count, 0);
    Summit top{ d_.grid_point(pair, delays, delay_index), 0 };
    Pair sums[1 + 4 * max_cosines];
    const auto measure = [&](double steps, int rows, double* amplitudes) {
        d_.lanes.sum_at_delay(d_.view, frame_.scratch.data(), rows,
                              top.point[axes] + steps * delays.step, sums);
        for (int i = 0; i < rows; ++i)
            amplitudes[i] = std::sqrt((sums[i].re * sums[i].re + sums[i].im * sums[i].im) /
                                      table_.atom_energy[pairs[i]]);
    };
    double around[1 + 4 * max_cosines], earlier, later;
    measure(0, count, around), measure(-1, 1, &earlier), measure(1, 1, &later);

    const Rise in_delay = rise_between(earlier, around[0], later);
    double amplitude = around[0] * in_delay.factor;
    top.point[axes] += in_delay.offset * delays.step;
    for (int axis = 0; axis < axes; ++axis) {
        const int before = pairs[1 + 2 * axis], after = pairs[2 + 2 * axis];
        // A missing neighbour counts as equal, which puts the top half a step toward it.
        if (before == after) {
            amplitude *= rise_between(0, 1, 1).factor;
            continue;
        }
        const Rise rise = rise_between(around[1 + 2 * axis], around[0], around[2 + 2 * axis]);
        const auto place = [&](int at) {
            return axis < tx_axes ? d_.tx.grid(at % columns, axis)
                                  : d_.rx.grid(at / columns, axis - tx_axes);
        };
        top.point[axis] += rise.offset * (after == pair ? place(pair) - place(before)
                                                        : place(after) - place(pair));
        amplitude *= rise.factor;
    }
    top.energy = amplitude * amplitude;
    return top;
}

} // namespace dwchanest
