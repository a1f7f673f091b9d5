#include "plane/transport.hpp"

#include <cmath>
#include <utility>

#include "dgpc/errors.hpp"

namespace dgpc::detail::plane {
namespace {

// The factors of one grid may take this many numbers, which is 400 MB.
constexpr double kMostEntries = 5e7;

// The share of the leaning difference in a first derivative. It damps the shortest waves where the
// noise does not. A drift that reads a fast, noisy state turns round before it has crossed a cell,
// and so acts as a weak noise, which that damping must not drown.
double lean_of(const Local& here, int axis, const Differences& d) {
  const double speed = std::abs(here.drift[axis]) + 1e-300;
  const double damping = 2 * here.diffusion[axis] / (speed * d.spacing);
  const bool is_shaken = here.jacobian[axis][1 - axis] != 0.0 && here.diffusion[1 - axis] > 0.0;
  const double turning = is_shaken && d.is_regular ? -here.jacobian[1 - axis][1 - axis] : 0.0;
  return 1 / std::max(1 + damping * damping, 0.1 * turning * d.spacing / speed);
}

// Adds to `to` the product of two rows of length n, moved on by `offset` places.
void add_moved(double* to, const double* a, const double* b, Index n, Index offset) {
  const Index end = n - std::max<Index>(offset, 0);
  for (Index i = std::max<Index>(-offset, 0); i < end; ++i) to[i + offset] += a[i] * b[i];
}

}  // namespace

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
      reach_(mesh.rulers[0].reach),
      rates_{Matrix(2 * reach_ + 1, mesh.size()), Matrix(2 * reach_ + 1, mesh.size())},
      slopes_(2 * reach_ + 1, length_),
      block_(std::min(lines_, length_)),
      is_swapped_(lines_ < length_) {
  for (Index j = 0; j < length_; ++j) {
    for (int k = -reach_; k <= reach_; ++k) {
      slopes_[reach_ + k][j] = mesh.rulers[1].differences[j].central[kMostReach + k];
    }
  }
}

// Without noise, a boundary takes only the paths that the drift does not carry back in.
void Transport::find_sinks() {
  sinks_.clear();
  for (int a = 0; a < 2; ++a) {
    for (int side = 0; side < 2; ++side) {
      const Edge& edge = mesh_.rulers[a].span.edges[side];
      const Index last = mesh_.rulers[1 - a].size() - 1;
      for (Index j = 0; edge.fate != kAlive && j <= last; ++j) {
        const Index node = mesh_.node(a, mesh_.end(a, side), j);
        const Local& here = local_[node];
        const bool returns = outwards(side) * here.drift[a] < 0 && here.diffusion[a] == 0.0;
        if (edge.kind == Edge::kQuiet && returns) continue;
        const auto other = j % last ? sinks_.end() : std::ranges::find(sinks_, node, &Sink::node);
        const double share = other == sinks_.end() ? 1.0 : other->share = 0.5;
        sinks_.push_back({node, a, side, share});
      }
    }
  }
}

void Transport::assemble(std::vector<Local> local) {
  local_ = std::move(local);
  shift_ = radius_ = 0.0;
  find_sinks();
  const bool crossed = std::ranges::any_of(local_, [](const Local& l) { return l.cross != 0.0; });
  cross_.resize(crossed ? mesh_.size() : 0);
  workers_.charge(45.0 * static_cast<double>(mesh_.size()));
  paces_.assign(mesh_.size(), 0.0);
  for (int a = 0; a < 2; ++a) {
    const Ruler& ruler = mesh_.rulers[a];
    for (Index i = 0; i < ruler.size(); ++i) {
      const Differences& d = ruler.differences[i];
      const bool at_end = i == 0 || i == ruler.size() - 1;
      for (Index j = 0; j < mesh_.rulers[1 - a].size(); ++j) {
        const Index node = mesh_.node(a, i, j);
        const double drift = local_[node].drift[a];
        const double diffusion = local_[node].diffusion[a];
        const double lean = drift * (at_end ? 1.0 : lean_of(local_[node], a, d));
        const Taps& leaning = d.leaning[drift > 0 ? 1 : 0];
        double total = 0.0;
        for (int k = kMostReach - reach_, row = 0; k <= kMostReach + reach_; ++k, ++row) {
          total +=
              std::abs(rates_[a][row][node] = lean * leaning[k] + (drift - lean) * d.central[k] +
                                              diffusion * d.second[k]);
        }
        paces_[node] += total;
      }
    }
  }
  for (Index node = 0; crossed && node < mesh_.size(); ++node) {
    cross_[node] = 2 * local_[node].cross;
    // Its largest effect is not on the shortest waves.
    paces_[node] += 2 * std::abs(cross_[node]) /
                    mesh_.rulers[0].differences[node / length_].spacing /
                    mesh_.rulers[1].differences[node % length_].spacing;
  }
  for (const Sink& sink : sinks_) {
    for (Matrix& rates : rates_) {
      for (Index row = 0; row < rates.rows(); ++row) rates[row][sink.node] = 0.0;
    }
    paces_[sink.node] = 0.0;
    if (crossed) cross_[sink.node] = 0.0;
  }
  if (!all_finite(paces_.data(), mesh_.size())) {
    throw SolverError("the drift or the noise is not finite within the grid's box");
  }
  radius_ = std::ranges::max(paces_);
}

void Transport::apply(const Buffer& weights, Buffer& rates) const {
  workers_.charge(apply_cost());
  const Index n = mesh_.size();
  rates.assign(n, 0.0);
  for (int k = -reach_; k <= reach_; ++k) {
    add_moved(rates.data(), rates_[0][reach_ + k], weights.data(), n, k * length_);
    add_moved(rates.data(), rates_[1][reach_ + k], weights.data(), n, k);
  }
  Buffer mixed(length_);
  Buffer line(length_);
  for (Index i = 0; !cross_.empty() && i < lines_; ++i) {
    for (Index j = 0; j < length_; ++j) {
      mixed[j] = cross_[i * length_ + j] * weights[i * length_ + j];
      line[j] = 0.0;
    }
    for (int k = -reach_; k <= reach_; ++k) {
      add_moved(line.data(), slopes_[reach_ + k], mixed.data(), length_, k);
    }
    for (int k = -reach_; k <= reach_; ++k) {
      const double slope = mesh_.rulers[0].differences[i].central[kMostReach + k];
      if (slope == 0.0) continue;
      double* to = &rates[(i + k) * length_];
      kernels().combine(to, to, slope, line.data(), length_);
    }
  }
}

void Transport::fill_band(double shift) {
  const Index middle = reach_ * block_;
  band_.zero(mesh_.size(), padded(2 * middle + block_));
  for (Index i = 0, node = 0; i < lines_; ++i) {
    const Taps& slopes = mesh_.rulers[0].differences[i].central;
    for (Index j = 0; j < length_; ++j, ++node) {
      const Index column = middle + (is_swapped_ ? i : j);
      const auto send = [&](int k, int l, double rate) {
        if (rate == 0.0) return;
        band_[rank(i + k, j + l)][column - (is_swapped_ ? l : k) * block_] -= shift * rate;
      };
      for (int k = -reach_; k <= reach_; ++k) {
        send(k, 0, rates_[0][reach_ + k][node]);
        send(0, k, rates_[1][reach_ + k][node]);
        for (int l = -reach_; !cross_.empty() && l <= reach_; ++l) {
          send(k, l, cross_[node] * slopes[kMostReach + k] * slopes_[reach_ + l][j]);
        }
      }
      band_[rank(i, j)][column] += 1.0;
    }
  }
}

void Transport::factor(double shift) {
  const Index m = block_;
  const Index middle = reach_ * m;
  if (static_cast<double>(mesh_.size() * (2 * middle + m)) > kMostEntries) {
    throw SolverError("a finer grid in two states would need too much memory");
  }
  fill_band(shift);
  const Index stride = band_.columns();
  const Index lines = mesh_.size() / m;
  Matrix upper(m, middle);
  for (Index k = 0; k < lines; ++k) {
    workers_.charge(factor_cost() / static_cast<double>(lines));
    double* pivot = band_[k * m] + middle;
    invert({pivot, stride}, m);
    const Index later = std::min<Index>(reach_, lines - 1 - k);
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

void Transport::solve(double* given) const {
  Buffer ranked(mesh_.size());
  for (Index i = 0; i < lines_; ++i) {
    for (Index j = 0; j < length_; ++j) ranked[rank(i, j)] = given[i * length_ + j];
  }
  double* r = ranked.data();
  workers_.charge(solve_cost());
  const auto dot = kernels().dot;
  const Index m = block_;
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
  for (Index i = 0; i < lines_; ++i) {
    for (Index j = 0; j < length_; ++j) given[i * length_ + j] = ranked[rank(i, j)];
  }
}

double Transport::apply_cost() const {
  return 0.35 * static_cast<double>(mesh_.size() * (2 * reach_ + 1) * (cross_.empty() ? 2 : 4));
}

double Transport::factor_cost() const {
  const auto m = static_cast<double>(block_);
  const double products = Workers::kTileCost * reach_ * (reach_ + 1) + Workers::kStreamCost;
  return static_cast<double>(mesh_.size()) * m * (m * products + 15 + 2 * reach_);
}

double Transport::solve_cost() const {
  return static_cast<double>(mesh_.size()) *
         (15 + 0.2 * static_cast<double>((2 * reach_ + 1) * block_));
}

}  // namespace dgpc::detail::plane
