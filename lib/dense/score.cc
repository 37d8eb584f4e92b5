#include <dwchanest/dense/kernels.h>

#include <algorithm>
#include <numeric>

namespace dwchanest::dense {

// A parameter that changes the gains' covariance by D has the slope q^H D q - trace(S D), and two
// have the information trace(S D S D'). Each D is a matrix along one axis, times the prior's
// diagonal along the others, and those of two parameters meet on the diagonal alone.
void score(const std::array<Axis, 3>& axes, double power, const Complex* q, const double* s,
           double* gradient, double* fisher)
{
    const Index size = axes[0].modes * axes[1].modes * axes[2].modes;
    const Index coordinates = axes[0].coordinates + axes[1].coordinates + axes[2].coordinates;
    const Index count = 2 * coordinates + 1;
    std::fill_n(gradient, count, 0.);
    std::fill_n(fisher, count * count, 0.);

    std::vector<double> prior;
    prior.reserve(size);
    for (Index i = 0; i < axes[0].modes; ++i)
        for (Index j = 0; j < axes[1].modes; ++j)
            for (Index l = 0; l < axes[2].modes; ++l)
                prior.push_back(power * axes[0].shares[i] * axes[1].shares[j] * axes[2].shares[l]);
    // The diagonal of S D, for the power and each squared spread.
    std::vector<double> diagonals((coordinates + 1) * size);
    for (Index at = 0; at < size; ++at) {
        diagonals[at] = s[at] * prior[at];
        gradient[0] += (std::norm(q[at]) - s[at]) * prior[at];
    }

    Index spread = 1, inner = size;
    for (const Axis& axis : axes) {
        const Index n = axis.modes;
        inner /= n;
        std::vector<Complex> products(n * n);
        std::vector<double> weights(n * n);
        for (Index outer = 0; outer < size; outer += n * inner)
            for (Index first = outer; first < outer + inner; ++first) {
                const double rest = prior[first] / axis.shares[0];
                for (Index a = 0; a < n; ++a) {
                    const Complex left = rest * std::conj(q[first + a * inner]);
                    const double weight = rest * rest * s[first + a * inner];
                    for (Index b = 0; b <= a; ++b) {
                        products[a * n + b] += left * q[first + b * inner];
                        weights[a * n + b] += weight * s[first + b * inner];
                    }
                }
            }
        for (Index c = 0; c < axis.coordinates; ++c, ++spread) {
            const Index centre = spread + coordinates;
            for (Index a = 0; a < n; ++a) {
                const Index row = (c * axis.stride + a) * axis.stride;
                for (Index b = 0; b < a; ++b) {
                    const double widen = axis.widen[row + b];
                    const double shift = axis.places[row + b] * (axis.shares[b] - axis.shares[a]);
                    gradient[spread] += 2 * widen * products[a * n + b].real();
                    gradient[centre] -= 2 * shift * products[a * n + b].imag();
                    fisher[spread * (count + 1)] += 2 * widen * widen * weights[a * n + b];
                    fisher[centre * (count + 1)] += 2 * shift * shift * weights[a * n + b];
                }
                const double growth = axis.widen[row + a] / axis.shares[a];
                gradient[spread] += axis.widen[row + a] * products[a * (n + 1)].real();
                for (Index outer = a * inner; outer < size; outer += n * inner)
                    for (Index at = outer; at < outer + inner; ++at)
                        gradient[spread] -= diagonals[spread * size + at] = growth * diagonals[at];
            }
        }
    }
    for (Index a = 0; a <= coordinates; ++a)
        for (Index b = 0; b <= a; ++b) {
            const double* row = &diagonals[a * size];
            fisher[a * count + b] += std::inner_product(row, row + size, &diagonals[b * size], 0.);
            fisher[b * count + a] = fisher[a * count + b];
        }
}

} // namespace dwchanest::dense
