// The linear algebra of dense multipath: a cluster's modes as a sounding sees them, the posterior
// mean of all their gains, and the score of a cluster's parameters. A vector lane is a pilot.
#pragma once

#include <dwchanest/simd.h>

#include <array>

namespace dwchanest::dense {

using simd::Index;
using simd::Sample;
using Complex = std::complex<double>;

// Rows of values on the pilots, in blocks of `lanes` real parts and `lanes` imaginary ones.
class Table {
public:
    Table(Index rows, Index pilots, int lanes);
    // From `rows` by `pilots` values.
    Table(const Sample* values, Index rows, Index pilots, int lanes);
    void unpack(Sample* values) const;

    float* at(Index block, Index row) const { return data_ + (block * rows + row) * 2 * lanes; }
    Index floats() const { return blocks * rows * 2 * lanes; }

    Table(Table&&) = default;
    const Index rows, pilots, blocks;
    const int lanes;

private:
    simd::Scratch memory_;
    float* data_;
};

// One end's beams, (count, elements): the chains of one symbol, or those of each in turn.
struct Beams {
    std::vector<Sample> weights;
    Index count, elements, chains;
};

// A whitened sounding.
struct Link {
    Beams tx, rx;
    Index symbols;
    Table pilots;                // rows [symbol][tx chain]
    std::vector<double> squints; // each pilot's offset over the carrier
};

// A plane wave's phase at each element, at the carrier, and tapers, (elements, count).
struct Tapers {
    const double* phases;
    const Sample* values;
    Index count;
};

// The frame of mode (i, j) is tx[symbol][i] * rx[beam][j], before its delay.
struct Factors {
    Factors(const Link& link, Tapers tx, Tapers rx);

    const Link& link;
    const Index tx_modes, rx_modes;
    Table tx, rx;
    std::vector<double> energy; // (tx modes, rx modes)
};

// A cluster's gains run over (tx modes, rx modes, delay modes).
struct Term {
    const Factors* factors;
    Table delay_modes;
};

struct Problem {
    const double* prior;          // the variance of every gain of every term
    const double* preconditioner; // about the posterior variance of each
    double noise_var;
    int most_steps;
    double tolerance; // in nats
};

// Raises -|frame - A gains|^2 / noise_var - sum |gains|^2 / prior by conjugate gradients.
// Leaves the residual in `frame` and A^H residual / noise_var in `matched`. Returns the steps.
int solve(const std::vector<Term>& terms, const Problem& problem, Table& frame, Complex* gains,
          Complex* matched);

// The modes along one of the three axes of a cluster's gains.
struct Axis {
    Index modes, coordinates, stride;
    const double* shares; // (modes): each one's share of the cluster's power
    const double* places; // (coordinates, stride, stride): each coordinate's phase slope
    const double* widen;  // the same shape: the covariance's slope by each squared spread
};

// With the frame's covariance C and the modes A: q is A^H inverse(C) y, and s is the diagonal of
// A^H inverse(C) A. For n coordinates, `gradient` (2n + 1) is the log evidence's slope by the log
// of the power, each squared spread and each centre, and `fisher` (2n + 1, 2n + 1) its information.
void score(const std::array<Axis, 3>& axes, double power, const Complex* q, const double* s,
           double* gradient, double* fisher);

} // namespace dwchanest::dense
