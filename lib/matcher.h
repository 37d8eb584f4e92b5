// Matches a frame's residual against the search grid.
#pragma once

#include <dwchanest/frame.h>
#include <dwchanest/grid.h>

namespace dwchanest {

// A peak between grid points, as judged from its neighbours.
struct Summit {
    Eigen::Matrix<double, 1, Eigen::Dynamic, Eigen::RowMajor, 1, max_columns> point;
    double energy;
};

// Each receive direction is brought up to date when it is needed.
class Matcher {
public:
    explicit Matcher(Frame& frame);

    // Call when the residual has changed.
    void expire();
    // As `angle_energy`. `wanted` is how many pairs may then be searched over delay.
    Rows<float> energy(Index wanted);
    // Each peak's power is the energy that its grid atom would explain.
    void peaks(const int* pairs, int count, const DelayTable& delays, DelayPeak* out);
    Summit summit(int pair, const DelayGrid& delays, int delay_index);

private:
    void refresh(int rx_direction);
    // Leaves the pairs' products on each pilot at the start of the frame's scratch.
    void form_products(const int* pairs, int count, std::size_t spare_floats);

    Frame& frame_;
    const Dictionary& d_;
    const DirectionTable& table_;
    std::vector<bool> fresh_;
    float* sums_ = nullptr;
};

} // namespace dwchanest
