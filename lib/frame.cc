#include <dwchanest/frame.h>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

// A move of this size changes a correlation of that size by under a tenth of an atom's energy.
constexpr double small_move = 0.3, small_correlation = 0.3;
// A slope has about the atom's energy, but near end-fire the coupling's is large and turns quickly.
constexpr double steep_slope = 3;

} // namespace

Frame::Frame(const Dictionary& dictionary_)
    : dictionary(dictionary_), scratch(dictionary.scratch_floats()),
      whitened_(dictionary.floats(rows())), residual_(whitened_.size())
{
}

double Frame::load(const Eigen::Ref<const Rows<Complex>>& y)
{
    const Dictionary& d = dictionary;
    require(y.rows() == rows() && y.cols() == d.pilot_count && y.outerStride() == y.cols(),
            "y must have shape (symbols * rx chains, pilots), in C order");
    const Eigen::Map<const Eigen::ArrayXd> parts(reinterpret_cast<const double*>(y.data()),
                                                 2 * y.size());
    // Scaled before it is narrowed to single precision, so that any level works.
    const double level = parts.abs().sum() / double(parts.size());
    require(std::isfinite(level), "y holds NaN or infinity; skip this frame");
    placed_ = 0;
    survey.reset();
    // What lags behind must not reach the next frame, whose result is its own.
    for (Atom& atom : atoms_)
        if (atom.curves())
            atom.point.resize(0), atom.curvatures.resize(0);
    d.pack(y.data(), rows(), std::isnormal(level) ? 1 / level : 0, residual_.data());
    d.lanes.whiten(d.view, d.whitener.data(), residual_.data(), whitened_.data());
    const double norm = std::sqrt(d.lanes.energy(whitened_.data(), rows() * d.view.blocks));
    Eigen::Map<Eigen::ArrayXf>(whitened_.data(), whitened_.size()) *=
        norm > 0 ? float(1 / norm) : 0;
    residual_ = whitened_;
    return level * norm;
}

void Frame::rotate(const Rows<Complex>& phasors)
{
    const Dictionary& d = dictionary;
    require(phasors.rows() == d.view.symbols && phasors.cols() == d.pilot_count,
            "phasors must have shape (symbols, pilots)");
    const int width = d.lanes.width;
    Buffer turns(d.floats(phasors.rows()));
    d.pack(phasors.data(), phasors.rows(), 1, turns.data());
    for (Buffer* frame : { &whitened_, &residual_ })
        for (Index cell = 0; cell < rows() * d.view.blocks; ++cell) {
            float* value = frame->data() + cell * 2 * width;
            const float* turn = turns.data() + cell / d.view.rx_chains * 2 * width;
            for (int re = 0, im = width; re < width; ++re, ++im) {
                const float old = value[re];
                value[re] = old * turn[re] - value[im] * turn[im];
                value[im] = old * turn[im] + value[im] * turn[re];
            }
        }
}

void Frame::evaluate(const Eigen::RowVectorXd& point, Atom& atom)
{
    const Dictionary& d = dictionary;
    require(point.size() == d.coordinates() && point.allFinite(),
            "a point must hold one finite value for each coordinate");
    const int nt = 1 + d.view.tx.cosines, nr = 1 + d.view.rx.cosines;
    const auto moved = [&](Index first, Index count) {
        return !atom.point.size() || atom.curves() ||
               atom.point.segment(first, count) != point.segment(first, count);
    };
    if (!moved(0, point.size()))
        return;
    atom.place = atom.serial = ++serials_;
    atom.overlaps.clear();
    atom.tx.resize(d.floats(std::size_t(d.view.symbols) * nt));
    atom.rx.resize(d.floats(std::size_t(d.view.rx.beams) * nr));
    if (moved(0, nt - 1) || moved(point.size() - 1, 1))
        d.tx_factor(point.data(), point[point.size() - 1], nt, atom.tx.data(), scratch.data());
    if (moved(nt - 1, nr - 1))
        d.rx_factor(point.data() + nt - 1, nr, atom.rx.data(), scratch.data());
    atom.point = point;
    atom.curvatures.resize(0);
}

void Frame::evaluate(const Eigen::RowVectorXd& point, const Eigen::RowVectorXd& curvatures,
                     const CurvedWaves& waves, Atom& atom)
{
    if (atom.curves() && atom.point == point && atom.curvatures == curvatures)
        return;
    require(point.allFinite(), "a point must hold one finite value for each coordinate");
    waves.evaluate(point, curvatures, atom.frames, scratch);
    atom.serial = ++serials_;
    Eigen::RowVectorXd whole(point.size() + curvatures.size());
    whole << point, curvatures;
    if (!atom.curves() || (whole - atom.anchor).norm() > small_move) {
        atom.place = atom.serial, atom.anchor = whole;
        atom.overlaps.clear();
    }
    atom.point = point, atom.curvatures = curvatures;
}

void Frame::place(const Rows<double>& points, const Curvatures& curvatures)
{
    require(points.cols() == dictionary.coordinates(),
            "points must have shape (paths, coordinates)");
    const CurvedWaves* waves = curvatures.waves;
    require(!waves ||
                (&waves->dictionary == &dictionary && curvatures.values.rows() == points.rows() &&
                 curvatures.values.cols() == waves->size()),
            "curvatures must be of this frame's sounding, with one row for each point");
    placed_ = 0;
    atoms_.resize(std::max(atoms_.size(), std::size_t(points.rows())));
    for (Index path = 0; path < points.rows(); ++path) {
        // The atom may be at hand further on: a path was dropped, or a search has just found it.
        const auto own = atoms_.begin() + path;
        const auto same = std::find_if(own, atoms_.end(), [&](const Atom& atom) {
            return atom.point.size() && atom.point == points.row(path);
        });
        if (same != own && same != atoms_.end())
            std::swap(*own, *same);
        if (curvatures.curves(path))
            evaluate(points.row(path), curvatures.values.row(path), *waves, *own);
        else
            evaluate(points.row(path), *own);
    }
    placed_ = points.rows();
}

void Frame::set_probe_aside(Index index)
{
    atoms_.resize(std::max(atoms_.size(), std::size_t(placed_ + index + 1)));
    Atom& spare = atoms_[placed_ + index];
    std::swap(probe, spare);
    // The probe is always a plane wave, and the room for whole frames stays with the paths.
    std::swap(probe.frames, spare.frames);
    if (probe.curves())
        probe.point.resize(0), probe.curvatures.resize(0);
}

const Correlation& Frame::correlate(Index a, Index b)
{
    const Dictionary& d = dictionary;
    Atom &own = atoms_[a], &other = atoms_[b];
    if (Index(own.overlaps.size()) <= std::max(a, b))
        own.overlaps.resize(std::max(a, b) + 1);
    Atom::Overlap& known = own.overlaps[b];
    if (known.serial == own.serial && known.other_serial == other.serial)
        return known.value;
    const auto energy = [&](Index path) { return correlate(path, path)(0, 0).real(); };
    const auto is_smooth = [&](Index path) {
        return atoms_[path].curves() &&
               correlate(path, path).diagonal().real().maxCoeff() < steep_slope * energy(path);
    };
    const bool may_lag = a != b && is_smooth(a) && is_smooth(b);
    if (may_lag && known.other_place == other.place &&
        std::norm(known.value(0, 0)) <
            small_correlation * small_correlation * energy(a) * energy(b)) {
        Pair sum;
        d.lanes.inner_products(d.view, own.frames.data(), 1, other.frames.data(), 1, &sum,
                               scratch.data());
        known.value(0, 0) = { sum.re, sum.im };
    } else {
        known.value = correlate(own, other);
    }
    known.serial = own.serial, known.other_serial = other.serial;
    known.other_place = may_lag ? other.place : 0;
    return known.value;
}

void Frame::subtract(const Atom& atom, Complex gain)
{
    const Dictionary& d = dictionary;
    if (atom.curves())
        return d.lanes.add_scaled(d.view, atom.frames.data(), { -gain.real(), -gain.imag() },
                                  residual_.data());
    for (int part = 0; part < 2 * d.view.blocks; ++part)
        std::fill_n(&scratch[part * d.lanes.width], d.lanes.width,
                    float(part % 2 ? gain.imag() : gain.real()));
    d.lanes.subtract(d.view, atom.view(), scratch.data(), residual_.data());
}

double Frame::explain(const Rows<Complex>& gains)
{
    const Dictionary& d = dictionary;
    require(gains.rows() == placed_ && (gains.cols() == 1 || gains.cols() == d.pilot_count),
            "gains must have shape (paths placed, 1 or pilots)");
    residual_ = whitened_;
    for (Index path = 0; path < placed_; ++path) {
        if (gains.cols() == 1) {
            subtract(atoms_[path], gains(path, 0));
        } else {
            require(!atoms_[path].curves(), "a curved path has one gain");
            d.pack(&gains(path, 0), 1, 1, scratch.data());
            d.lanes.subtract(d.view, atoms_[path].view(), scratch.data(), residual_.data());
        }
    }
    return residual_energy();
}

double Frame::residual_energy() const
{
    return dictionary.lanes.energy(residual_.data(), rows() * dictionary.view.blocks);
}

Projection Frame::project(const Atom& atom) { return project(atom, residual_.data()); }

Projection Frame::project(const Atom& atom, const float* frame)
{
    const Dictionary& d = dictionary;
    Pair sums[max_curved_columns];
    Projection result(atom.columns());
    if (atom.curves()) {
        d.lanes.inner_products(d.view, atom.frames.data(), int(result.size()), frame, 1, sums,
                               scratch.data());
    } else {
        d.lanes.project(d.view, atom.view(), frame, scratch.data());
        d.lanes.sum_projection(d.view, scratch.data(), sums);
    }
    for (Index i = 0; i < result.size(); ++i)
        result[i] = { sums[i].re, sums[i].im };
    return result;
}

Correlation Frame::correlate(const Atom& a, const Atom& b)
{
    const Dictionary& d = dictionary;
    Pair sums[max_curved_columns * max_curved_columns];
    Correlation result(a.columns(), b.columns());
    if (a.curves() && b.curves()) {
        d.lanes.inner_products(d.view, a.frames.data(), int(a.columns()), b.frames.data(),
                               int(b.columns()), sums, scratch.data());
    } else if (a.curves()) {
        return correlate(b, a).adjoint();
    } else if (b.curves()) {
        for (Index j = 0; j < b.columns(); ++j)
            result.col(j) = project(a, &b.frames[j * d.lanes.frame_stride(d.view)]);
        return result;
    } else {
        d.lanes.correlate(d.view, a.view(), b.view(), scratch.data());
        d.lanes.sum_correlation(d.view, scratch.data(), sums);
    }
    for (Index i = 0; i < result.size(); ++i)
        result.data()[i] = { sums[i].re, sums[i].im };
    return result;
}

const Atom& Frame::plane_wave(Index path)
{
    if (!atoms_[path].curves())
        return atoms_[path];
    evaluate(atoms_[path].point, tangent_);
    return tangent_;
}

Rows<Complex> Frame::pilot_projections()
{
    const Dictionary& d = dictionary;
    const Index n = d.coordinates();
    Rows<Complex> result(d.pilot_count, n * placed_), part(n, d.pilot_count);
    for (Index path = 0; path < placed_; ++path) {
        d.lanes.project(d.view, plane_wave(path).view(), residual_.data(), scratch.data());
        d.unpack(scratch.data(), n, part.data());
        for (Index i = 0; i < n; ++i)
            result.col(i * placed_ + path) = part.row(i);
    }
    return result;
}

Rows<Complex> Frame::pilot_gram()
{
    const Dictionary& d = dictionary;
    const Index n = d.coordinates(), size = n * placed_;
    require(double(d.pilot_count) * size * size * sizeof(Complex) <= 0x1p32,
            "the Gram matrices of these paths must fit in 4 GiB; lower max_paths");
    require(std::none_of(atoms_.begin(), atoms_.begin() + placed_, std::mem_fn(&Atom::curves)),
            "the Gram matrices are of plane waves alone");
    Rows<Complex> result(d.pilot_count * size, size), part(n * n, d.pilot_count);
    for (Index a = 0; a < placed_; ++a)
        for (Index b = a; b < placed_; ++b) {
            d.lanes.correlate(d.view, atoms_[a].view(), atoms_[b].view(), scratch.data());
            d.unpack(scratch.data(), n * n, part.data());
            for (Index k = 0; k < d.pilot_count; ++k)
                for (Index i = 0; i < n; ++i)
                    for (Index j = 0; j < n; ++j) {
                        const Index row = i * placed_ + a, column = j * placed_ + b;
                        result(k * size + row, column) = part(i * n + j, k);
                        result(k * size + column, row) = std::conj(part(i * n + j, k));
                    }
        }
    return result;
}

Eigen::Vector4d Frame::structure(const Eigen::RowVectorXd& point)
{
    const Dictionary& d = dictionary;
    const Index n = d.coordinates();
    evaluate(point, probe);
    int beams = 0;
    const double by_beam = d.lanes.beamwise_energy(d.view, probe.view(), residual_.data(), &beams);

    Rows<Complex> inner(n, d.pilot_count), gram(n * n, d.pilot_count);
    d.lanes.project(d.view, probe.view(), residual_.data(), scratch.data());
    d.unpack(scratch.data(), n, inner.data());
    d.lanes.correlate(d.view, probe.view(), probe.view(), scratch.data());
    d.unpack(scratch.data(), n * n, gram.data());
    const Eigen::ArrayXd norms = gram.row(0).real(), powers = inner.row(0).cwiseAbs2();
    return { by_beam, double(beams), (norms > 0).select(powers / norms, 0).sum(),
             double((norms > 0).count()) };
}

void Frame::compare(Rows<Complex>& match, Rows<double>& energy) const
{
    const Dictionary& d = dictionary;
    const int width = d.lanes.width;
    Buffer inner(d.floats(d.view.symbols)), own(inner.size());
    for (Index cell = 0; cell < rows() * d.view.blocks; ++cell) {
        const float *y = &whitened_[cell * 2 * width], *left = &residual_[cell * 2 * width];
        const Index sum = cell / d.view.rx_chains * 2 * width;
        for (int re = 0, im = width; re < width; ++re, ++im) {
            const float a = y[re] - left[re], b = y[im] - left[im];
            inner[sum + re] += a * y[re] + b * y[im];
            inner[sum + im] += a * y[im] - b * y[re];
            own[sum + re] += a * a + b * b;
        }
    }
    match.resize(d.view.symbols, d.pilot_count);
    d.unpack(own.data(), d.view.symbols, match.data());
    energy = match.real();
    d.unpack(inner.data(), d.view.symbols, match.data());
}

Rows<Complex> Frame::unpacked(const Buffer& cells) const
{
    Rows<Complex> result(rows(), dictionary.pilot_count);
    dictionary.unpack(cells.data(), rows(), result.data());
    return result;
}

} // namespace dwchanest
