// From fitted points to angles, delays and gains with their error bars. In NumPy these few
// operations on tiny arrays cost more than the whole fit of a tracked frame.
#pragma once

#include <dwchanest/buffer.h>

namespace dwchanest {

struct Units {
    // (coordinates, 6): from a point to the y parts of both directions, their z parts, the delay
    // in seconds, and the phase to add to its gain.
    Rows<double> map;
    // Delays are wrapped into one period from earliest_s. Each period turns a gain by alias_turn
    // radians. A period of 0 means that delay is not seen.
    double earliest_s, period_s, alias_turn;
};

// Paths by falling gain.
struct Description {
    // (11, paths): azimuths of departure and arrival, their elevations, and the delay; the
    // deviations of those five, infinite where unseen; and the gain's deviation.
    Rows<double> table;
    Eigen::VectorXcd gains;
    Eigen::Matrix<long long, Eigen::Dynamic, 1> order;
};

// covariance: (paths * m, m) as in Solution. Gains are multiplied by `scale`.
Description describe(const Units& units, const Rows<double>& points, const Eigen::VectorXcd& gains,
                     const Rows<double>& covariance, double scale);

} // namespace dwchanest
