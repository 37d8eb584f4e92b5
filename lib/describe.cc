#include <dwchanest/describe.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace dwchanest {
namespace {

constexpr double degrees = 57.29577951308232;
constexpr double infinite = std::numeric_limits<double>::infinity();
enum { y_part = 0, z_part = 2, delay = 4, phase = 5, mapped = 6 };
enum { azimuth_row = 0, elevation_row = 2, deviation_rows = 5, gain_row = 10 };

using Values = Eigen::Matrix<double, 1, mapped>;
using Covariance = Eigen::Matrix<double, mapped, mapped>;

// The formulas of Flat in model/response.py, for one end in the y-z plane.
void write_direction(int end, const Values& values, const Covariance& covariance,
                     Rows<double>::ColXpr out)
{
    const double y = values[y_part + end], z = values[z_part + end];
    const double var_y = covariance(y_part + end, y_part + end);
    const double var_z = covariance(z_part + end, z_part + end);
    const double cross = covariance(y_part + end, z_part + end);
    const double x = std::sqrt(std::max(1 - y * y - z * z, 0.0));
    out[azimuth_row + end] = degrees * std::atan2(y, x) + 0.0;
    out[elevation_row + end] = degrees * std::atan2(z, std::sqrt(x * x + y * y)) + 0.0;

    const double least = std::min(std::sqrt(std::abs(var_y + var_z)) + 1e-30, 1.0);
    const double level = std::max(1 - z * z, least), tilt = y * z / level;
    const double var_azimuth =
        (var_y + tilt * (2 * cross + tilt * var_z)) / std::max(level - y * y, least);
    out[deviation_rows + azimuth_row + end] = degrees * std::sqrt(std::abs(var_azimuth));
    out[deviation_rows + elevation_row + end] = degrees * std::sqrt(std::abs(var_z / level));
}

} // namespace

Description describe(const Units& units, const Rows<double>& points, const Eigen::VectorXcd& gains,
                     const Rows<double>& covariance, double scale)
{
    const Index paths = points.rows(), n = points.cols(), m = n + 2;
    require(units.map.rows() == n && units.map.cols() == mapped && gains.size() == paths &&
                covariance.rows() == paths * m && covariance.cols() == m && gains.allFinite(),
            "points, gains, covariance and the map must describe the same finite paths");
    Description out{ Rows<double>(gain_row + 1, paths), Eigen::VectorXcd(paths), {} };
    out.order.resize(paths);
    std::iota(out.order.begin(), out.order.end(), 0);
    std::stable_sort(out.order.begin(), out.order.end(),
                     [&](Index a, Index b) { return std::norm(gains[a]) > std::norm(gains[b]); });

    for (Index rank = 0; rank < paths; ++rank) {
        const Index path = out.order[rank];
        const auto own = covariance.middleRows(path * m, m);
        Values values = points.row(path).lazyProduct(units.map);
        const Rows<double> mixed = own.leftCols(n).lazyProduct(units.map);
        const Covariance spread = units.map.transpose().lazyProduct(mixed.topRows(n));
        auto column = out.table.col(rank);
        write_direction(0, values, spread, column);
        write_direction(1, values, spread, column);

        if (units.period_s > 0) {
            const double periods = std::floor((values[delay] - units.earliest_s) / units.period_s);
            values[delay] -= periods * units.period_s;
            values[phase] -= periods * units.alias_turn;
        }
        column[delay] = values[delay];
        column[deviation_rows + delay] = std::sqrt(std::abs(spread(delay, delay)));
        for (int row = 0; row <= delay; ++row)
            if (units.map.col(row).isZero(0))
                column[deviation_rows + row] = infinite;

        // The gain's error is its own, plus j * gain times the phase's.
        const Complex gain = gains[path], with_phase(mixed(n, phase), mixed(n + 1, phase));
        const double variance = own(n, n) + own(n + 1, n + 1) +
                                std::norm(gain) * spread(phase, phase) +
                                2 * (with_phase * std::conj(gain)).imag();
        out.gains[rank] = gain * std::polar(scale, values[phase]);
        column[gain_row] = scale * std::sqrt(std::abs(variance));
    }
    return out;
}

} // namespace dwchanest
