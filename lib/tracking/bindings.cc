// Bindings of the tracking filter.
#include <dwchanest/matrices.h>
#include <dwchanest/tracking/follow.h>

using namespace dwchanest;
using namespace dwchanest::matrices;
using namespace pybind11::literals;

namespace {

py::object by_path(const Eigen::VectorXd& values, Index parameters)
{
    return array(values, values.size() / parameters, parameters);
}

py::object square(const Eigen::MatrixXd& symmetric)
{
    return array(symmetric, symmetric.rows(), symmetric.cols());
}

Measurement measurement(const py::object& values, const py::object& covariance)
{
    const Rows<double> at = matrix<double>(values, "values");
    return { at.reshaped<Eigen::RowMajor>(), Eigen::VectorXd::Zero(at.size()),
             matrix<double>(covariance, "covariance") };
}

void bind_tracks(py::class_<Tracks>& tracks)
{
    tracks.def(py::init<Index, double>(), "parameters"_a, "delay_per_radian"_a)
        .def("add",
             [](Tracks& self, py::object means, py::object variances, py::object rates,
                py::object rate_variances, bool still) {
                 self.add(matrix<double>(means, "means"), matrix<double>(variances, "variances"),
                          matrix<double>(rates, "rates"),
                          matrix<double>(rate_variances, "rate_variances"), still);
             })
        .def("keep", &Tracks::keep)
        .def("advance", &Tracks::advance)
        .def("update",
             [](Tracks& self, py::object values, py::object covariance) {
                 Measurement measured = measurement(values, covariance);
                 unlocked([&] { self.commit(self.weigh(std::move(measured))); });
             })
        .def("impose",
             [](Tracks& self, py::object values, py::object covariance) {
                 self.commit(self.impose(measurement(values, covariance)));
             })
        .def("commit", [](Tracks& self, const Followed& fit) { self.commit(fit.update); })
        .def("mean", [](const Tracks& self) { return by_path(self.mean(), self.parameters); })
        .def(
            "rates",
            [](const Tracks& self, double ahead_s) {
                return by_path(self.rates(ahead_s), self.parameters);
            },
            "ahead_s"_a = 0.0)
        .def("forecast",
             [](const Tracks& self, double ahead_s) {
                 const Joint joint = self.forecast(ahead_s);
                 return py::make_tuple(by_path(joint.mean, self.parameters),
                                       square(joint.covariance));
             })
        .def("cartesian",
             [](const Tracks& self, double ahead_s, double level, double noise_var) {
                 require(level > 0 && noise_var > 0, "the level and the noise must be positive");
                 const Index paths = self.size(), m = self.parameters;
                 Cartesian c =
                     unlocked([&] { return cartesian(self.forecast(ahead_s), m, level); });
                 c.root *= std::sqrt(2 / noise_var);
                 return py::make_tuple(array(c.points), array(c.gains, paths),
                                       array(c.covariance, paths, m, m), array(c.root));
             })
        .def("absent", &Tracks::absent)
        .def("unlocked", &Tracks::unlocked)
        .def_property_readonly("reference", &Tracks::reference);
}

// The residual's parts in 16 bits, (symbols, rx chains, 2 * pilots), and the value of one step.
py::tuple compact_residual(const Frame& frame)
{
    const Dictionary& d = frame.dictionary;
    const Index rows = Index(d.view.symbols) * d.view.rx_chains, width = d.lanes.width;
    const float* cells = frame.residual_cells();
    const float step =
        Eigen::Map<const Eigen::ArrayXf>(cells, d.floats(rows)).abs().maxCoeff() / 32000 + 1e-30f;
    Rows<std::int16_t> parts(rows, 2 * d.pilot_count);
    simd::with_lanes(int(width), [&](auto lanes) {
        constexpr int W = lanes();
        const float scale = 1 / step;
        const auto rounded = [&](float value) {
            return std::int16_t(int(simd::nearest_whole<float>(value * scale)));
        };
        for (Index first = 0; first < d.pilot_count; first += W)
            for (Index row = 0; row < rows; ++row, cells += 2 * W) {
                std::int16_t cell[2 * W];
                for (int lane = 0; lane < W; ++lane) {
                    cell[2 * lane] = rounded(cells[lane]);
                    cell[2 * lane + 1] = rounded(cells[W + lane]);
                }
                if (first + W <= d.pilot_count)
                    std::copy_n(cell, 2 * W, &parts(row, 2 * first));
                else
                    std::copy_n(cell, 2 * (d.pilot_count - first), &parts(row, 2 * first));
            }
    });
    return py::make_tuple(array(parts, d.view.symbols, d.view.rx_chains, parts.cols()), step);
}

void bind_tracking(py::module_& module)
{
    module.def("compact_residual", &compact_residual, "frame"_a);
    py::class_<Followed>(module, "Followed")
        .def_readonly("converged", &Followed::converged)
        .def_readonly("vanished", &Followed::vanished)
        .def_readonly("residual", &Followed::residual_energy)
        .def_readonly("noise_var", &Followed::noise_var)
        .def_readonly("strongest", &Followed::strongest)
        .def("mean", [](const Followed& self) { return array(self.mean); })
        .def("overlap", [](const Followed& self) { return array(self.overlap); });
    py::class_<Tracks> tracks(module, "Tracks");
    bind_tracks(tracks);
    tracks.def("follow",
               [](const Tracks& self, Frame& frame, double level, py::object start, int most_rounds,
                  double least_noise, double most_residual, double least_evidence) {
                   const auto at = matrix<double>(start, "start");
                   return unlocked([&] {
                       return follow(frame, level, self, at,
                                     { most_rounds, least_noise, most_residual, least_evidence });
                   });
               });
}

const dwchanest::python::Bindings bindings(bind_tracking);

} // namespace
