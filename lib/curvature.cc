#include <dwchanest/curvature.h>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;
using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor, max_cosines,
                            max_cosines>;

// For forward differences, in a coordinate's or a curvature's units.
constexpr double difference_step = 1e-6;
// At the band's edge and the arrays' far corners; over a frame the error is ten times less.
constexpr double band_error = 3e-4;

// A wave as one end sees it.
struct Ray {
    Eigen::Matrix<double, Eigen::Dynamic, 1, 0, max_cosines, 1> cosines;
    Small across; // takes a place to its part across the ray
    double curvature;

    Ray(const End& end, const Aperture& aperture, const double* at, double curvature_)
        : cosines(Eigen::VectorXd::Map(at, end.reach.size()).cwiseQuotient(end.reach)),
          across(cosines.size(), cosines.size()), curvature(curvature_)
    {
        const double out = std::sqrt(std::max(1 - cosines.squaredNorm(), 0.0));
        if (cosines.size() < 2) {
            across.setConstant(out);
            return;
        }
        const Eigen::RowVector3d way = cosines.transpose() * aperture.axes + out * aperture.front;
        const double azimuth = std::atan2(way.y(), way.x());
        const double cos = std::cos(azimuth), sin = std::sin(azimuth);
        Eigen::Matrix<double, 2, 3> turns;
        turns << -sin, cos, 0, -cos * way.z(), -sin * way.z(), std::hypot(way.x(), way.y());
        across = turns * aperture.axes.transpose();
    }

    // By how much the sphere lags the plane wave that touches it.
    ArrayXd lag(const Rows<double>& places) const
    {
        const ArrayXd along = places.lazyProduct(cosines), ahead = 1 - curvature * along;
        const ArrayXd aside = (places.rowwise().squaredNorm().array() - along.square()).max(0);
        const ArrayXd distance = (ahead.square() + curvature * curvature * aside).sqrt();
        return curvature * aside / (distance + ahead).max(1e-9);
    }
};

struct Wave {
    Ray tx, rx;
    Small cross;

    // The coupling's length, (tx places, rx places).
    ArrayXXd coupling(const Rows<double>& sending, const Rows<double>& hearing) const
    {
        ArrayXXd lengths = ArrayXXd::Zero(sending.rows(), hearing.rows());
        if (!cross.size())
            return lengths;
        const ArrayXd t = sending.lazyProduct(tx.cosines), r = hearing.lazyProduct(rx.cosines);
        const Rows<double> mapped = sending.lazyProduct(Small(tx.across.transpose() * cross));
        const Rows<double> aside = hearing.lazyProduct(rx.across.transpose());
        const ArrayXd t_squares = mapped.rowwise().squaredNorm();
        const ArrayXd r_squares = aside.lazyProduct(cross.transpose()).rowwise().squaredNorm();
        for (Index n = 0; n < hearing.rows(); ++n)
            lengths.col(n) = r[n] / 2 * t_squares + r_squares[n] / 2 * t -
                             mapped.lazyProduct(aside.row(n).transpose()).array() *
                                 (1 + rx.curvature * r[n] + tx.curvature * t);
        return lengths;
    }
};

// The plane wave's lead at `places`, from the centre of the elements in use, less the sphere's lag.
ArrayXd lead(const End& end, const Aperture& aperture, const Ray& ray, const Rows<double>& places)
{
    const double shift = end.turns.row(0).dot(ray.cosines.cwiseProduct(end.reach)) -
                         aperture.places.row(0).dot(ray.cosines);
    return places.lazyProduct(ray.cosines).array() + shift - ray.lag(places);
}

void check(const End& end, const Aperture& aperture, const ApertureNodes& nodes)
{
    const Index cosines = end.turns.cols();
    require(!end.respond && aperture.places.rows() == end.turns.rows() &&
                aperture.places.cols() == cosines && aperture.axes.rows() == cosines &&
                aperture.axes.cols() == 3,
            "an aperture must be flat, with places (elements, cosines) and axes (cosines, 3)");
    require(nodes.places.rows() > 0 && nodes.places.cols() == cosines &&
                nodes.weights.rows() == nodes.places.rows() &&
                nodes.weights.cols() == end.turns.rows(),
            "nodes must have places (nodes, cosines) and weights (nodes, elements)");
}

} // namespace

CurvedWaves::CurvedWaves(const Dictionary& d, Aperture tx, Aperture rx, Eigen::VectorXd steps,
                         double most, std::vector<NodeLevel> levels)
    : dictionary(d), tx_(std::move(tx)), rx_(std::move(rx)), steps_(std::move(steps)), most_(most),
      levels_(std::move(levels))
{
    const int nt = d.view.tx.cosines, nr = d.view.rx.cosines;
    require(!levels_.empty() && size() > 0 && size() == (nt > 0) + (nr > 0) + nt * nr,
            "there must be nodes, and one step for each curvature");
    for (const NodeLevel& level : levels_)
        check(d.tx, tx_, level.tx), check(d.rx, rx_, level.rx);
    d.choose_nodes(d.tx.most_turns() + d.rx.most_turns(), band_error,
                   d.view.tx.elements + d.view.rx.elements, band_, band_nodes_);
}

void CurvedWaves::confine(double* curvatures) const
{
    for (Index i = 0; i < size(); ++i)
        if (const double excess = std::abs(curvatures[i]) * steps_[i] / most_; excess > 1)
            curvatures[i] /= excess;
}

void CurvedWaves::evaluate(const Eigen::RowVectorXd& point, const Eigen::RowVectorXd& curvatures,
                           Buffer& frames, Buffer& scratch) const
{
    const Dictionary& d = dictionary;
    const int nt = d.view.tx.cosines, nr = d.view.rx.cosines, slopes = nt + nr + int(size());
    require(curvatures.size() == size() && curvatures.allFinite(),
            "a curved path must hold one finite value for each curvature");
    Eigen::VectorXd at(slopes);
    at << point.head(nt + nr).transpose(), curvatures.transpose();
    const auto wave_at = [&](const Eigen::VectorXd& where) {
        const Eigen::VectorXd own = where.tail(size()).cwiseProduct(steps_);
        return Wave{ { d.tx, tx_, where.data(), nt ? own[0] : 0 },
                     { d.rx, rx_, where.data() + nt, nr ? own[nt > 0] : 0 },
                     Rows<double>::Map(own.data() + size() - nt * nr, nt, nr) };
    };
    const Wave wave = wave_at(at);
    const double cross =
        nt && nr ? Small(wave.tx.across.transpose() * wave.cross * wave.rx.across).norm() : 0;
    const NodeLevel& level = *std::find_if(levels_.begin(), levels_.end() - 1,
                                           [&](const auto& l) { return cross <= l.most_cross; });
    const Rows<double>&sending = level.tx.places, &hearing = level.rx.places;

    const auto whole_lead = [&](const Wave& w, const ArrayXXd& coupling) {
        return ArrayXXd(((-coupling).colwise() + lead(d.tx, tx_, w.tx, sending)).rowwise() +
                        lead(d.rx, rx_, w.rx, hearing).transpose());
    };
    const ArrayXXd coupling = wave.coupling(sending, hearing), here = whole_lead(wave, coupling);
    Eigen::ArrayXXf between(coupling.size(), 1 + slopes);
    between.col(0) = -ArrayXd::Map(coupling.data(), coupling.size()).cast<float>();
    for (int i = 0; i < slopes; ++i) {
        // Differences go toward broadside, since there is nothing beyond end-fire.
        const double step = std::copysign(difference_step, -at[i]);
        const Wave moved = wave_at(at + step * Eigen::VectorXd::Unit(slopes, i));
        const ArrayXXd change = (whole_lead(moved, moved.coupling(sending, hearing)) - here) / step;
        const bool unseen =
            i < nt + nr && (i < nt ? d.tx.turns.col(i) : d.rx.turns.col(i - nt)).isZero(0);
        between.col(1 + i) =
            ArrayXd::Map(change.data(), change.size()).cast<float>() * float(!unseen);
    }

    const ArrayXd tx_leads = lead(d.tx, tx_, wave.tx, tx_.places);
    const ArrayXd rx_leads = lead(d.rx, rx_, wave.rx, rx_.places);
    const CurvedView view{ { int(sending.rows()), tx_leads.data(), level.tx.weights.data() },
                           { int(hearing.rows()), rx_leads.data(), level.rx.weights.data() },
                           slopes,
                           between.data(),
                           point[nt + nr],
                           band_ };
    frames.resize(d.lanes.frame_stride(d.view) * (2 + slopes));
    scratch.resize(std::max(scratch.size(), d.lanes.curved_scratch(d.view, view)));
    d.lanes.curved_atom(d.view, view, frames.data(), scratch.data());
}

} // namespace dwchanest
