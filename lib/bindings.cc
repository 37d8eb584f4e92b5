// Bindings of the estimators' kernels.
#include <dwchanest/describe.h>
#include <dwchanest/drift.h>
#include <dwchanest/matrices.h>
#include <dwchanest/refine.h>
#include <dwchanest/scores.h>
#include <dwchanest/search.h>

#include <memory>
#include <string>

namespace py = pybind11;
using namespace dwchanest;
using namespace dwchanest::matrices;
using namespace pybind11::literals;

namespace {

const Lanes& lanes_named(const std::string& name)
{
    for (const Lanes* const* lanes = available_lanes(); *lanes; ++lanes)
        if (name == (*lanes)->name)
            return **lanes;
    throw py::value_error("this processor does not run the " + name + " kernels");
}

// Calls a method of a Python object with one direction, from a kernel that has released the GIL.
class DirectionCall {
public:
    DirectionCall(const py::object& method, Index count)
        : method_(new py::object(method),
                  [](py::object* held) {
                      py::gil_scoped_acquire lock;
                      delete held;
                  }),
          count_(count)
    {
    }

    template <class Use> auto operator()(const double* at, Use use) const
    {
        py::gil_scoped_acquire lock;
        py::list direction;
        for (Index i = 0; i < count_; ++i)
            direction.append(at[i]);
        return use((*method_)(direction));
    }

private:
    std::shared_ptr<py::object> method_;
    Index count_;
};

End end_from(const py::object& source)
{
    End end;
    end.turns = matrix<double>(source.attr("turns"), "turns");
    end.beams = matrix<Complex>(source.attr("beams"), "beams");
    end.reach = vector<double>(source.attr("reach"), "reach");
    end.grid = matrix<double>(source.attr("grid"), "grid");
    const Index count = end.reach.size();
    if (!py::getattr(source, "native", py::bool_(true)).cast<bool>())
        end.respond = [call = DirectionCall(source.attr("respond"), count)](const double* at) {
            return call(at, [](const py::object& got) { return matrix<Complex>(got, "response"); });
        };
    if (py::getattr(source, "limited", py::bool_(false)).cast<bool>())
        end.limit = [call = DirectionCall(source.attr("confine_point"), count), count](double* at) {
            call(at, [&](const py::object& got) {
                for (Index i = 0; i < count; ++i)
                    at[i] = got[py::int_(i)].cast<double>();
            });
        };
    return end;
}

DelayGrid grid_from(const py::tuple& grid)
{
    return { grid[0].cast<double>(), grid[1].cast<double>(), grid[2].cast<int>() };
}

Aperture aperture_from(const py::tuple& source)
{
    const auto front = vector<double>(source[2], "front");
    require(front.size() == 3, "front must have three parts");
    return { matrix<double>(source[0], "places"), matrix<double>(source[1], "axes"),
             front.transpose() };
}

ApertureNodes nodes_from(const py::tuple& source)
{
    return { matrix<double>(source[0], "places"), matrix<float>(source[1], "weights") };
}

// Each row of `table` holds a path's curvatures and then their prior variance.
Curvatures curvatures_from(const CurvedWaves* waves, const py::object& table)
{
    if (table.is_none())
        return {};
    const auto rows = matrix<double>(table, "curvatures");
    require(waves && rows.cols() == waves->size() + 1,
            "curvatures need their waves, and one column more than those have");
    return { waves, rows.leftCols(waves->size()), rows.col(waves->size()) };
}

py::object frame_shaped(const Frame& frame, const Rows<Complex>& values)
{
    const Dictionary& d = frame.dictionary;
    return array(values, d.view.symbols, d.view.rx_chains, d.pilot_count);
}

void bind_dictionary(py::module_& module)
{
    py::class_<Dictionary>(module, "Dictionary")
        .def(py::init([](const std::string& lanes, py::object tx, py::object rx, py::object pilots,
                         py::object whitener, py::object squint, py::object delay_turns,
                         py::tuple usual, py::tuple late) {
                 End sending = end_from(tx), receiving = end_from(rx);
                 const auto values = matrix<Complex>(pilots, "pilots", 3);
                 const auto mix = matrix<Complex>(whitener, "whitener");
                 const auto offsets = vector<double>(squint, "squint");
                 const auto turns = vector<double>(delay_turns, "delay_turns");
                 const int symbols = int(py::len(pilots));
                 const DelayGrid near = grid_from(usual), far = grid_from(late);
                 const Lanes& build = lanes_named(lanes);
                 return unlocked([&] {
                     return std::make_unique<Dictionary>(build, std::move(sending),
                                                         std::move(receiving), symbols, values, mix,
                                                         offsets, turns, near, far);
                 });
             }),
             "lanes"_a, "tx"_a, "rx"_a, "pilots"_a, "whitener"_a, "squint"_a, "delay_turns"_a,
             "usual"_a, "late"_a)
        .def_readonly("samples", &Dictionary::samples);
}

void bind_curved_waves(py::module_& module)
{
    py::class_<CurvedWaves>(module, "CurvedWaves")
        .def(py::init([](const Dictionary& dictionary, py::tuple tx, py::tuple rx, py::object steps,
                         double most, const std::vector<py::tuple>& given) {
                 std::vector<NodeLevel> levels;
                 for (const py::tuple& level : given)
                     levels.push_back({ level[0].cast<double>(), nodes_from(py::tuple(level[1])),
                                        nodes_from(py::tuple(level[2])) });
                 return std::make_unique<CurvedWaves>(dictionary, aperture_from(tx),
                                                      aperture_from(rx),
                                                      vector<double>(steps, "steps"), most, levels);
             }),
             py::keep_alive<1, 2>());
}

void bind_frame(py::class_<Frame>& frame)
{
    frame.def(py::init<const Dictionary&>(), py::keep_alive<1, 2>())
        .def("load",
             [](Frame& self, py::object y) {
                 const Input<Complex> values(y, 3, "y");
                 return unlocked([&] { return self.load(values.map()); });
             })
        .def(
            "explain",
            [](Frame& self, py::object points, py::object gains, py::object table,
               const CurvedWaves* waves) {
                const auto at = matrix<double>(points, "points");
                const auto values = matrix<Complex>(gains, "gains");
                const Curvatures curvatures = curvatures_from(waves, table);
                return unlocked([&] {
                    self.place(at, curvatures);
                    return self.explain(values);
                });
            },
            "points"_a, "gains"_a, "curvatures"_a = py::none(), "waves"_a = nullptr)
        .def("pilot_projections",
             [](Frame& self) { return array(unlocked([&] { return self.pilot_projections(); })); })
        .def("pilot_gram",
             [](Frame& self) {
                 const auto gram = unlocked([&] { return self.pilot_gram(); });
                 return array(gram, self.dictionary.pilot_count, gram.cols(), gram.cols());
             })
        .def("structure",
             [](Frame& self, py::object point) {
                 const auto at = vector<double>(point, "point");
                 const auto sums = unlocked([&] { return self.structure(at.transpose()); });
                 return py::make_tuple(sums[0], sums[1], sums[2], sums[3]);
             })
        .def("path_scores",
             [](Frame& self, Index path, Complex gain) {
                 const PathScores s = unlocked([&] { return path_scores(self, path, gain); });
                 return py::make_tuple(s.curvature, s.doppler);
             })
        .def("frame_scores",
             [](const Frame& self, double outlier_cost) {
                 const FrameScores s = unlocked([&] { return frame_scores(self, outlier_cost); });
                 return py::make_tuple(s.by_symbol, s.by_chain, s.by_pilot, s.smooth_in_time,
                                       s.smooth_in_frequency, s.uneven_noise);
             })
        .def("whitened", [](const Frame& self) { return frame_shaped(self, self.whitened()); })
        .def("residual", [](const Frame& self) { return frame_shaped(self, self.residual()); });
}

// The fields of `Posterior`.
py::tuple refined(Frame& frame, py::object points, py::object gains, py::object ridge,
                  int most_rounds, double tolerance, double least_noise, py::object table,
                  const CurvedWaves* waves)
{
    const auto at = matrix<double>(points, "points");
    const auto start = vector<Complex>(gains, "gains");
    const auto extra = vector<double>(ridge, "ridge");
    const Curvatures curvatures = curvatures_from(waves, table);
    const Solution s = unlocked([&] {
        return refine(frame, at, start, extra, { most_rounds, tolerance, least_noise }, curvatures);
    });
    const Index paths = at.rows(), m = s.covariance.cols();
    py::object evidence = py::none();
    if (curvatures.waves) {
        Rows<double> rows(paths, waves->size() + 1);
        rows.leftCols(waves->size()) = s.curvatures.values;
        rows.col(waves->size()) = s.curvatures.variances;
        table = array(rows), evidence = array(s.curvature_evidence, paths);
    }
    return py::make_tuple(array(s.points), array(s.gains, paths), ridge,
                          array(s.gain_precision, paths), array(s.covariance, paths, m, m),
                          array(s.root), array(s.overlap), array(s.evidence, paths),
                          s.residual_energy, s.noise_var, s.log_evidence, s.least_evidence,
                          s.most_correlation, s.strongest, table, evidence);
}

void bind_solvers(py::class_<Frame>& frame)
{
    frame
        .def("angle_energy",
             [](Frame& self) { return array(unlocked([&] { return angle_energy(self); })); })
        .def(
            "pursue",
            [](Frame& self, int most_paths, int shortlist, int late_shortlist, double late_weight,
               double least_share, double least_energy, double depth, double grid_loss,
               py::object beside, double provisional_share) {
                const auto near = matrix<double>(beside, "beside");
                const Found found = unlocked([&] {
                    return pursue(self,
                                  { most_paths, shortlist, late_shortlist, provisional_share,
                                    late_weight, least_share, least_energy, depth, grid_loss },
                                  near);
                });
                return py::make_tuple(array(found.points), array(found.gains, found.gains.size()));
            },
            "most_paths"_a, "shortlist"_a, "late_shortlist"_a, "late_weight"_a, "least_share"_a,
            "least_energy"_a, "depth"_a, "grid_loss"_a, "beside"_a, "provisional_share"_a = 1.0)
        .def("energy_near",
             [](Frame& self, py::object points, double wanted) {
                 const auto at = matrix<double>(points, "points");
                 return array(unlocked([&] { return energy_near(self, at, wanted); }), at.rows());
             })
        .def("refine", &refined, "points"_a, "gains"_a, "ridge"_a, "most_rounds"_a, "tolerance"_a,
             "least_noise"_a, "curvatures"_a = py::none(), "waves"_a = nullptr);
}

void bind_units(py::module_& module)
{
    py::class_<Units>(module, "Units")
        .def(py::init([](py::object map, double earliest_s, double period_s, double alias_turn) {
            return Units{ matrix<double>(map, "map"), earliest_s, period_s, alias_turn };
        }))
        .def("describe", [](const Units& self, py::object points, py::object gains,
                            py::object covariance, double scale) {
            const Description d =
                describe(self, matrix<double>(points, "points"), vector<Complex>(gains, "gains"),
                         matrix<double>(covariance, "covariance", 3), scale);
            return py::make_tuple(array(d.table), array(d.gains, d.gains.size()),
                                  array(d.order, d.order.size()));
        });
}

void bind_estimators(py::module_& module)
{
    module.def("instruction_sets", [] {
        py::list names;
        for (const Lanes* const* lanes = available_lanes(); *lanes; ++lanes)
            names.append((*lanes)->name);
        return names;
    });
    bind_dictionary(module);
    bind_curved_waves(module);
    bind_units(module);
    py::class_<Frame> frame(module, "Frame");
    bind_frame(frame);
    bind_solvers(frame);
    py::class_<Drift>(module, "Drift")
        .def(py::init<Frame&>(), py::keep_alive<1, 2>())
        .def_property_readonly("complexity", &Drift::complexity)
        .def("accept", &Drift::accept)
        .def("reject", &Drift::reject)
        .def("update", &Drift::update, py::call_guard<py::gil_scoped_release>());
}

const dwchanest::python::Bindings bindings(bind_estimators);

} // namespace
