// A sounding laid out for the vector kernels, with its search grid. Immutable once built.
//
// A point is a path's transmit coordinates, receive coordinates and delay coordinate. The caller
// scales each so that one unit turns the frame's phase by about one radian.
#pragma once

#include <dwchanest/buffer.h>
#include <dwchanest/lanes.h>

#include <functional>
#include <memory>

namespace dwchanest {

struct End {
    Rows<double> turns;    // (elements, cosines)
    Rows<Complex> beams;   // (beams, elements): chains of one symbol, or of each in turn
    Eigen::VectorXd reach; // (cosines): the coordinate at which that cosine is 1
    Rows<double> grid;     // (directions, cosines) to search
    // For an array that is not flat, in place of `turns`: each beam's response and then its slopes
    // at a direction, (beams * (1 + cosines), K).
    std::function<Rows<Complex>(const double* at)> respond;
    // In place of the unit disc of cosines: pulls a direction back to those that are allowed.
    std::function<void(double* at)> limit;

    // The most by which any element leads, in turns at the carrier.
    double most_turns() const { return (turns * reach.asDiagonal()).rowwise().norm().maxCoeff(); }
    void confine(double* at) const;
    // The unit normal of the edge that stops a move from `at` along `way`; zero if none does.
    Eigen::VectorXd edge_normal(const double* at, const Eigen::VectorXd& way) const;
};

struct DelayGrid {
    double centre, step;
    int pairs; // the grid is centre +- (i + 1/2) * step for i below this
};

struct SearchGrid;

class Dictionary {
public:
    // pilots: (symbols * tx chains, K). whitener: (rx beams, rx chains). The receive beams are
    // whitened already. squint and delay_turns: (K). `usual` delays are searched everywhere, and
    // `late` ones, which may be none, only in the directions with most energy.
    Dictionary(const Lanes& lanes, End tx, End rx, int symbols, const Rows<Complex>& pilots,
               const Rows<Complex>& whitener, const Eigen::VectorXd& squint,
               const Eigen::VectorXd& delay_turns, DelayGrid usual, DelayGrid late);
    Dictionary(const Dictionary&) = delete;

    const Lanes& lanes;
    const End tx, rx;
    const int pilot_count;
    SoundingView view{};
    // Independent samples in a frame: equal or zero beams add none.
    double samples = 0;

    int coordinates() const { return view.tx.cosines + view.rx.cosines + 1; }
    // Floats in `per_block` cells on every block.
    std::size_t floats(std::size_t per_block) const
    {
        return per_block * view.blocks * 2 * lanes.width;
    }
    std::size_t scratch_floats() const;
    // Give `end` nodes over the band, held in `storage`, that interpolate leads of up to `turns`
    // within `error`; unless it is less work to steer the `elements` on every pilot.
    void choose_nodes(double turns, double error, int elements, EndView& end,
                      Buffer& storage) const;

    // Between (rows, K) and cells [block][row].
    void pack(const Complex* rows, Index count, double scale, float* cells) const;
    void unpack(const float* cells, Index count, Complex* rows) const;

    // As those of `Lanes`, for any array.
    void tx_factor(const double* at, double delay, int columns, float* out, float* scratch) const;
    void rx_factor(const double* at, int columns, float* out, float* scratch) const;

    // Pull a point back to where its cosines make a real direction.
    void confine(double* point) const;
    Eigen::RowVectorXd grid_point(int pair, const DelayGrid& delays, int delay_index) const;

    Buffer whitener;
    // What is added to every atom's energy, so that blind directions score low.
    double blind_energy = 0;
    std::shared_ptr<const SearchGrid> grid;

private:
    Buffer tx_beams_, rx_beams_, tx_nodes_, rx_nodes_, pilots_, squint_, delay_rate_;
    Eigen::VectorXd squints_;
    std::vector<double> delay_turns_;
    Rows<Complex> pilot_rows_; // kept only if tx.respond is set
};

} // namespace dwchanest
