#include "plane/transport.hpp"

#include <cmath>
#include <utility>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// The factors of one grid may take this many numbers, which is 400 MB.
constexpr double kMostEntries = 5e7;
// The share of the leaning difference where there is no noise. It is enough to damp the shortest
// waves, and more would add to the error.
constexpr double kMostLean = 0.7;

// The row of a first derivative times the drift, plus that of a second one times the diffusion.
Taps row_of(const Differences& d, double drift, double diffusion, bool at_end) {
  const double flow = std::abs(drift) * d.spacing;
  const double lean = at_end ? 1.0 : kMostLean * flow / (flow + 2 * diffusion + 1e-300);
  const Taps& leaning = d.leaning[drift > 0 ? 1 : 0];
  Taps row{};
  for (int k = 0; k < count_of(row); ++k) {
    row[k] = drift * (lean * leaning[k] + (1 - lean) * d.central[k]) + diffusion * d.second[k];
  }
  return row;
}

}  // namespace

Mesh::Mesh(Ruler first, Ruler second) : rulers{std::move(first), std::move(second)} {
  for (const double x : rulers[0].nodes) {
    for (const double y : rulers[1].nodes) places.push_back({x, y});
  }
}

Buffer Mesh::deposit(const Masses& masses) const {
  Buffer weights(size());
  std::array<Taps, 2> taps{};
  std::array<Index, 2> first{};
  for (Index p = 0; p < std::ssize(masses.weights); ++p) {
    for (int a = 0; a < 2; ++a) {
      const auto [low, high] = rulers[a].span.ends;
      first[a] = rulers[a].interpolation(std::clamp(masses.places[p][a], low, high), taps[a]);
    }
    for (int i = 0; i < 2 * rulers[0].reach; ++i) {
      double* line = &weights[(first[0] + i) * rulers[1].size() + first[1]];
      const double share = masses.weights[p] * taps[0][i];
      for (int j = 0; j < 2 * rulers[1].reach; ++j) line[j] += share * taps[1][j];
    }
  }
  return weights;
}

void invert(Strided<double> block, Index n) {
  const auto row = [&](Index i) { return block.data + i * block.stride; };
  const auto combine = kernels().combine;
  std::vector<Index> pivots(n);
  for (Index k = 0; k < n; ++k) {
    Index best = k;
    for (Index i = k + 1; i < n; ++i) {
      if (std::abs(row(i)[k]) > std::abs(row(best)[k])) best = i;
    }
    pivots[k] = best;
    if (best != k) std::swap_ranges(row(k), row(k) + n, row(best));
    scale(row(k), 1 / std::exchange(row(k)[k], 1.0), n);
    for (Index i = 0; i < n; ++i) {
      const double factor = row(i)[k];
      if (i == k || factor == 0.0) continue;
      combine(row(i), row(i), -factor, row(k), n);
      row(i)[k] = -factor * row(k)[k];
    }
  }
  for (Index k = n - 1; k >= 0; --k) {
    for (Index i = 0; pivots[k] != k && i < n; ++i) std::swap(row(i)[k], row(i)[pivots[k]]);
  }
}

Transport::Transport(const Mesh& mesh, Workers& workers)
    : mesh_(mesh),
      workers_(workers),
      lines_(mesh.rulers[0].size()),
      length_(mesh.rulers[1].size()),
      reach_(mesh.rulers[0].reach) {}

double* Transport::diagonal(int lines, int places) {
  for (Diagonal& each : diagonals_) {
    if (each.lines == lines && each.places == places) return each.rates.data();
  }
  return diagonals_.emplace_back(Diagonal{lines, places, Buffer(mesh_.size())}).rates.data();
}

void Transport::assemble(std::vector<Local> local) {
  local_ = std::move(local);
  shift_ = radius_ = 0.0;
  for (Diagonal& each : diagonals_) std::ranges::fill(each.rates, 0.0);
  const bool crossed = std::ranges::any_of(local_, [](const Local& l) { return l.cross != 0.0; });
  const int across = mesh_.rulers[1].reach;
  std::array<std::array<double*, 2 * kMostReach + 1>, 2 * kMostReach + 1> rates{};
  for (int k = -reach_; k <= reach_; ++k) {
    for (int l = -across; l <= across; ++l) {
      if (crossed || k == 0 || l == 0) rates[kMostReach + k][kMostReach + l] = diagonal(k, l);
    }
  }
  workers_.charge(4 * apply_cost() + 20.0 * static_cast<double>(mesh_.size()));
  for (Index node = 0; node < mesh_.size(); ++node) {
    const Index i = node / length_;
    const Index j = node % length_;
    const Local& here = local_[node];
    const Differences& x = mesh_.rulers[0].differences[i];
    const Differences& y = mesh_.rulers[1].differences[j];
    const Taps down = row_of(x, here.drift[0], here.diffusion[0], i == 0 || i == lines_ - 1);
    const Taps along = row_of(y, here.drift[1], here.diffusion[1], j == 0 || j == length_ - 1);
    double total = 0.0;
    for (int k = kMostReach - reach_; k <= kMostReach + reach_; ++k) {
      rates[k][kMostReach][node] += down[k];
      total += std::abs(down[k]);
      for (int l = kMostReach - across; crossed && l <= kMostReach + across; ++l) {
        const double rate = 2 * here.cross * x.central[k] * y.central[l];
        rates[k][l][node] += rate;
        total += 0.5 * std::abs(rate);  // its largest effect is not on the shortest waves
      }
    }
    for (int l = kMostReach - across; l <= kMostReach + across; ++l) {
      rates[kMostReach][l][node] += along[l];
      total += std::abs(along[l]);
    }
    if (!std::isfinite(total)) {
      throw SolverError("the drift or the noise is not finite within the grid's box");
    }
    radius_ = std::max(radius_, total);
  }
}

void Transport::apply(const Buffer& weights, Buffer& rates) const {
  workers_.charge(apply_cost());
  rates.assign(weights.size(), 0.0);
  for (const Diagonal& each : diagonals_) {
    const Index offset = each.lines * length_ + each.places;
    const Index end = mesh_.size() - std::max<Index>(offset, 0);
    for (Index node = std::max<Index>(-offset, 0); node < end; ++node) {
      rates[node + offset] += each.rates[node] * weights[node];
    }
  }
}

void Transport::factor(double shift) {
  const Index m = length_;
  const Index middle = reach_ * m;
  if (static_cast<double>(mesh_.size() * (2 * middle + m)) > kMostEntries) {
    throw SolverError("a finer grid in two states would need too much memory");
  }
  band_.zero(mesh_.size(), padded(2 * middle + m));
  for (const Diagonal& each : diagonals_) {
    for (Index node = 0; node < mesh_.size(); ++node) {
      if (each.rates[node] == 0.0) continue;
      const Index target = node + each.lines * m + each.places;
      band_[target][middle - each.lines * m + node % m] = -shift * each.rates[node];
    }
  }
  for (Index node = 0; node < mesh_.size(); ++node) band_[node][middle + node % m] += 1.0;
  const Index stride = band_.columns();
  Matrix upper(m, middle);
  for (Index k = 0; k < lines_; ++k) {
    workers_.charge(factor_cost() / static_cast<double>(lines_));
    double* pivot = band_[k * m] + middle;
    invert({pivot, stride}, m);
    const Index later = std::min<Index>(reach_, lines_ - 1 - k);
    if (later == 0) break;
    kernels().gemm(m, later * m, m, 1.0, {pivot, stride}, {pivot + m, stride}, upper.out(), false);
    for (Index i = 0; i < m; ++i) std::copy_n(upper[i], later * m, pivot + i * stride + m);
    for (Index i = 1; i <= later; ++i) {
      double* lower = band_[(k + i) * m] + middle - i * m;
      kernels().gemm(m, later * m, m, -1.0, {lower, stride}, upper.in(), {lower + m, stride}, true);
    }
  }
  shift_ = shift;
}

void Transport::solve(double* r) const {
  workers_.charge(solve_cost());
  const auto dot = kernels().dot;
  const Index m = length_;
  const Index middle = reach_ * m;
  Buffer rest(m);
  for (Index from = 0; from < mesh_.size(); from += m) {
    const Index known = std::min(middle, from);
    for (Index i = 0; i < m; ++i) {
      rest[i] = r[from + i] - dot(band_[from + i] + middle - known, r + from - known, known);
    }
    for (Index i = 0; i < m; ++i) r[from + i] = dot(band_[from + i] + middle, rest.data(), m);
  }
  for (Index from = mesh_.size() - m; from > 0; from -= m) {
    const Index known = std::min(middle, mesh_.size() - from);
    for (Index i = from - m; i < from; ++i) r[i] -= dot(band_[i] + middle + m, r + from, known);
  }
}

double Transport::apply_cost() const {
  return 0.35 * static_cast<double>(mesh_.size() * std::ssize(diagonals_));
}

double Transport::factor_cost() const {
  const auto m = static_cast<double>(length_);
  const double products = Workers::kTileCost * reach_ * (reach_ + 1) + Workers::kStreamCost;
  return static_cast<double>(mesh_.size()) * m * (m * products + 15 + 2 * reach_);
}

double Transport::solve_cost() const {
  return static_cast<double>(mesh_.size()) *
         (15 + 0.2 * static_cast<double>((2 * reach_ + 1) * length_));
}

}  // namespace dgpc::detail::plane
