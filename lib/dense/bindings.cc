// Bindings of the dense multipath kernels: they check shapes, then compute without the GIL.
#include <dwchanest/dense/kernels.h>
#include <dwchanest/module.h>

namespace py = pybind11;
using namespace py::literals;
using namespace dwchanest::python;
using namespace dwchanest::dense;

namespace {

Beams beams_of(const Dense<Sample>& weights, Index symbols)
{
    require(weights.ndim() == 3 && weights.size() > 0 &&
                (weights.shape(0) == 1 || weights.shape(0) == symbols),
            "give beams as (1 or symbols, chains, elements)");
    return { { weights.data(), weights.data() + weights.size() },
             weights.shape(0) * weights.shape(1),
             weights.shape(2),
             weights.shape(1) };
}

std::unique_ptr<Link> link_of(const Dense<Sample>& tx, const Dense<Sample>& rx,
                              const Dense<Sample>& pilots, const Dense<double>& squints, int lanes)
{
    require(pilots.ndim() == 3 && pilots.size() > 0 && squints.size() == pilots.shape(2),
            "give pilots as (symbols, tx chains, K), and K squints");
    const Index symbols = pilots.shape(0);
    auto link = std::make_unique<Link>(
        Link{ beams_of(tx, symbols),
              beams_of(rx, symbols),
              symbols,
              Table(pilots.data(), symbols * pilots.shape(1), pilots.shape(2), chosen(lanes)),
              { squints.data(), squints.data() + squints.size() } });
    require(link->tx.chains == pilots.shape(1), "give one row of pilots a transmit chain");
    return link;
}

Tapers tapers_of(const Beams& beams, const Dense<double>& phases, const Dense<Sample>& values)
{
    require(phases.size() == beams.elements && values.ndim() == 2 && values.size() > 0 &&
                values.shape(0) == beams.elements,
            "give phases as (elements,) and tapers as (elements, modes)");
    return { phases.data(), values.data(), values.shape(1) };
}

std::unique_ptr<Factors> factors_of(const Link& link, const Dense<double>& tx_phases,
                                    const Dense<Sample>& tx_tapers, const Dense<double>& rx_phases,
                                    const Dense<Sample>& rx_tapers, const Dense<double>& energy)
{
    const Tapers tx = tapers_of(link.tx, tx_phases, tx_tapers);
    const Tapers rx = tapers_of(link.rx, rx_phases, rx_tapers);
    require(energy.size() == tx.count * rx.count, "give energy as (tx modes, rx modes)");
    double* out = energy.mutable_data();
    py::gil_scoped_release unlocked;
    auto factors = std::make_unique<Factors>(link, tx, rx);
    std::copy(factors->energy.begin(), factors->energy.end(), out);
    return factors;
}

int solve_checked(const Link& link, const std::vector<const Factors*>& factors,
                  const std::vector<Dense<Sample>>& delay_modes, const Dense<double>& prior,
                  const Dense<double>& preconditioner, double noise_var, int most_steps,
                  double tolerance, const Dense<Sample>& frame, const Dense<Complex>& gains,
                  const Dense<Complex>& matched)
{
    const Index pilots = link.pilots.pilots, rows = link.symbols * link.rx.chains;
    require(factors.size() == delay_modes.size(), "give delay modes for each of the factors");
    std::vector<Term> terms;
    Index size = 0;
    for (std::size_t i = 0; i < factors.size(); ++i) {
        const Dense<Sample>& modes = delay_modes[i];
        require(factors[i] && &factors[i]->link == &link, "give factors of this link");
        require(modes.ndim() == 2 && modes.shape(1) == pilots, "give delay modes as (modes, K)");
        terms.push_back(
            { factors[i], Table(modes.data(), modes.shape(0), pilots, link.pilots.lanes) });
        size += factors[i]->tx_modes * factors[i]->rx_modes * modes.shape(0);
    }
    require(prior.size() == size && preconditioner.size() == size && gains.size() == size &&
                matched.size() == size,
            "give one prior, preconditioner, gain and matched value a mode");
    require(frame.size() == rows * pilots, "give the frame as (symbols, rx chains, K)");
    require(noise_var > 0 && most_steps >= 0, "give a positive noise_var, and steps from 0");
    Sample* samples = frame.mutable_data();
    Complex *x = gains.mutable_data(), *b = matched.mutable_data();
    py::gil_scoped_release unlocked;
    Table residual(samples, rows, pilots, link.pilots.lanes);
    const Problem problem{ prior.data(), preconditioner.data(), noise_var, most_steps, tolerance };
    const int steps = solve(terms, problem, residual, x, b);
    residual.unpack(samples);
    return steps;
}

using Three = std::array<Dense<double>, 3>;

void score_checked(const Three& shares, const Three& places, const Three& widen, double power,
                   const Dense<Complex>& q, const Dense<double>& s, const Dense<double>& gradient,
                   const Dense<double>& fisher)
{
    std::array<Axis, 3> axes;
    Index size = 1, count = 1;
    for (int a = 0; a < 3; ++a) {
        const Index modes = shares[a].size();
        require(modes > 0 && places[a].ndim() == 3 && places[a].shape(1) >= modes &&
                    places[a].shape(2) == places[a].shape(1) && widen[a].size() == places[a].size(),
                "give places and widen as (coordinates, n, n), with n at least the modes");
        axes[a] = { modes,
                    places[a].shape(0),
                    places[a].shape(1),
                    shares[a].data(),
                    places[a].data(),
                    widen[a].data() };
        size *= modes, count += 2 * axes[a].coordinates;
    }
    require(q.size() == size && s.size() == size, "give one q and one s a mode");
    require(gradient.size() == count && fisher.size() == count * count,
            "give room for the power, and for a spread and a centre on each coordinate");
    double *slopes = gradient.mutable_data(), *information = fisher.mutable_data();
    py::gil_scoped_release unlocked;
    score(axes, power, q.data(), s.data(), slopes, information);
}

void bind_dense(py::module_& m)
{
    py::class_<Link>(m, "DenseLink")
        .def(py::init(&link_of), "tx"_a, "rx"_a, "pilots"_a, "squints"_a, "lanes"_a = 0)
        .def("factors", &factors_of, "tx_phases"_a, "tx_tapers"_a, "rx_phases"_a, "rx_tapers"_a,
             "energy"_a.noconvert(), py::keep_alive<0, 1>())
        .def("solve", &solve_checked, "factors"_a, "delay_modes"_a, "prior"_a, "preconditioner"_a,
             "noise_var"_a, "most_steps"_a, "tolerance"_a, "frame"_a.noconvert(),
             "gains"_a.noconvert(), "matched"_a.noconvert());
    py::class_<Factors>(m, "DenseFactors");
    m.def("score_cluster", &score_checked, "shares"_a, "places"_a, "widen"_a, "power"_a, "q"_a,
          "s"_a, "gradient"_a.noconvert(), "fisher"_a.noconvert());
}

const Bindings bindings(bind_dense);

} // namespace
