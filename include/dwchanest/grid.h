// Matches a frame against a grid of directions and delays, which is never stored whole.
//
// The results only rank the grid, so they come from 8-bit products and are good to about 1%.
// A pair of directions is numbered rx * (transmit directions) + tx.
#pragma once

#include <dwchanest/dictionary.h>

#include <optional>

namespace dwchanest {

// The frame turned toward each receive direction, which `DirectionTable::combine` fills.
using Combined = Buffer;

class DirectionTable {
public:
    explicit DirectionTable(const Dictionary& dictionary);

    // Update one receive direction of `out` from a frame's cells.
    void combine(const float* frame, int rx_direction, Combined& out, Buffer& scratch) const;
    std::size_t combined_floats() const;
    // (rx directions, tx directions): the energy toward each, with a free gain on each pilot.
    // `sums`, unless null, takes the `sum_floats()` from which that was made.
    Rows<float> energy(const Combined& frame, float* sums) const;
    std::size_t sum_floats() const;
    // Cells [pair][block]: the frame's inner product with each pair's atom, on each pilot. The
    // `sums` of the same frame, if at hand, save most of the work. At most `batch` pairs at once.
    void pilot_products(const Combined& frame, const float* sums, const int* pairs, int count,
                        float* out) const;
    static constexpr int batch = 64;
    // Pairs are quickest taken in strips of this many transmit directions.
    static constexpr int strip = 16;

    // [pair]: the energy of each grid atom, padded so that blind directions score low.
    std::vector<float> atom_energy;
    double blind_energy = 0;

private:
    const SoundingView& view_;
    const int width_, tx_count_, rx_count_;
    Buffer tx_bytes_, rx_factors_, rx_weights_;
};

struct DelayPeak {
    float power;
    int index; // i stands for centre + (i + 1/2) steps, and may be negative
};

// Delays come in segments that share one table, so its size does not grow with their number.
// Within a segment they come in mirror pairs about a centre, which halves the work.
//
// With the pilots split into `bands`, the powers of the bands are added. That bounds the coherent
// power from above, and varies so slowly with delay that a coarser grid will do.
class DelayTable {
public:
    DelayTable(const Dictionary& dictionary, DelayGrid grid, int bands = 1);

    // The strongest delay of each of `count` rows of pilot products. `scratch` holds
    // `scratch_floats()`.
    void peaks(const float* products, int count, DelayPeak* out, float* scratch) const;
    std::size_t scratch_floats() const;

    const DelayGrid grid;

private:
    template <int W, int rows> void peak_tile(const float*, DelayPeak*, float*) const;

    const int width_, blocks_;
    const int band_blocks_, bands_;
    int pairs_ = 0;           // in a segment
    float amplitude_ = 0;     // of the table's phasors
    std::vector<int> shifts_; // of each segment's centre, in steps
    Buffer centres_, table_;
};

// A window of delays.
struct DelayTables {
    DelayTables(const Dictionary& dictionary, DelayGrid grid);
    DelayTable exact;
    std::optional<DelayTable> bound; // by bands, where that is quicker
};

struct Neighbours {
    explicit Neighbours(const Rows<double>& grid);
    // (directions, 2 * cosines): the directions before and after on each axis, or -1.
    Rows<int> indices;
};

struct SearchGrid {
    DirectionTable directions;
    DelayTables usual, late;
    Neighbours tx, rx;
};

} // namespace dwchanest
