#include "lattice/lattice.hpp"

#include <numeric>
#include <utility>

#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

constexpr double kLongestTail = 60;  // standard deviations
constexpr double kMostNodes = 2e9;   // which the kernel counts in 32 bits
// By rank, the most that a spacing is divided by. A law on a curve would ask for no end of it.
constexpr std::array<double, kMostAxes + 1> kMostRefinement{1, 64, 8, 3};
// A lattice that is much finer than the one before it would see that one's nodes.
constexpr double kFastestChange = 1.25;
// Noise wipes out what the lattice gets wrong along its axis, so that one can be coarser.
constexpr double kNoisyLeeway = 1.4;

// A node goes when its part in the standardised moments up to order four, for each unit of volume,
// is below this. That errs about as much as the spacing does. On a line, long tails cost little.
double negligible(double spacing, Index rank) {
  return (rank == 1 ? 1e-10 : 1e-6) * std::pow(std::min(spacing, 0.7) / 0.5, 11);
}

}  // namespace

Lattice::Lattice(const Cubature& method, std::vector<int> random, Workers& workers)
    : spacing_(method.spacing),
      memory_limit_(method.memory_limit),
      smooth_(normal_roughness(method.spacing)),
      smooth_if_noisy_(normal_roughness(kNoisyLeeway * method.spacing)),
      workers_(workers),
      frame_(std::move(random)) {}

void Lattice::operator()(const Cloud& from, const Matrix& blur, Resolution& resolution, Cloud& to) {
  frame_.fit(from, blur);
  grid_.rank = frame_.rank();
  if (grid_.rank > kMostAxes) {
    throw ModelError("the law spreads in " + text(static_cast<double>(grid_.rank)) +
                     " directions, and a lattice has at most " + text(kMostAxes) +
                     "; leave out spacing, or use Galerkin");
  }
  if (grid_.rank == 0) {
    to.reshape(from.variables(), 1);
    std::ranges::copy(frame_.centre(), to.points.data());
    to.weights[0] = 1.0;
    return;
  }
  inherit(resolution);
  place(from);
  const auto axes = static_cast<double>(grid_.rank);
  const double each = 6 + 4 * axes + std::pow(kSplineNodes, axes - 1);
  workers_.charge(1500 * axes + each * static_cast<double>(from.count()) +
                  (0.6 + axes) * static_cast<double>(size()));
  nodes_.assign(size() + 2 * margin_, 0.0);
  kernels().spread(grid_, places_.in(), from.weights.data(), from.count(), inside(nodes_));
  filter();
  adapt(from, resolution);
  collect(to);
}

// Each axis takes the spacing of the earlier one that is nearest to it.
void Lattice::inherit(const Resolution& resolution) {
  const Matrix& earlier = resolution.axes;
  for (Index d = 0; d < grid_.rank; ++d) {
    axes_[d].spacing = spacing_;
    double nearest = 0.0;
    for (Index e = 0; e < earlier.columns(); ++e) {
      double cosine = 0.0;
      for (Index i = 0; i < earlier.rows(); ++i) cosine += frame_.to_axes()[d][i] * earlier[i][e];
      if (std::abs(cosine) <= nearest) continue;
      nearest = std::abs(cosine);
      axes_[d].spacing = resolution.spacings[e];
    }
  }
}

// Finds the points' coordinates in spacings, and a box of nodes around them.
void Lattice::place(const Cloud& cloud) {
  const Index n = cloud.variables();
  places_.reshape(grid_.rank, padded(cloud.count()));
  grid_.strides[0] = 1;
  margin_ = 0;
  for (Index d = 0; d < grid_.rank; ++d) {
    const double* axis = frame_.to_axes()[d];
    const double slope = 1 / axes_[d].spacing;
    kernels().gemm(1, cloud.count(), n, slope, {axis, n}, cloud.points.in(), places_.out(d), false);
    std::fill(places_[d] + cloud.count(), places_[d] + places_.columns(), places_[d][0]);
    lay_out(d, slope * std::inner_product(axis, axis + n, frame_.centre().begin(), 0.0),
            cloud.count());
  }
}

void Lattice::lay_out(Index axis, double centre, Index points) {
  Axis& a = axes_[axis];
  const auto [low, high] = kernels().range(places_[axis], points);
  const double tail = std::max(centre - low, high - centre) * a.spacing;
  if (!(tail <= kLongestTail)) {
    throw SolverError("the law has points " + text(std::round(tail)) +
                      " standard deviations out, which is too far for a lattice; lower spacing, or "
                      "leave it out if the tails are heavy");
  }
  sharpening_taps(frame_.blur(axis) / (a.spacing * a.spacing), a.taps);
  const Index reach = std::ssize(a.taps) - 1;
  const double corner = std::floor(low - centre) - static_cast<double>(reach);
  grid_.origin[axis] = centre + corner;
  a.first = corner + 1 - kSplineNodes / 2.0;
  a.count = static_cast<Index>(high - grid_.origin[axis]) + kSplineNodes + reach;
  if (axis == 0) a.count = padded(a.count);
  const double nodes = static_cast<double>(grid_.strides[axis]) * static_cast<double>(a.count);
  const double bytes = 8 * nodes * static_cast<double>(3 + 2 * grid_.rank);
  if (bytes > memory_limit_ || nodes > kMostNodes) {
    require_memory(bytes, memory_limit_, "a lattice of " + text(nodes) + " nodes", "raise spacing");
    require_between("the number of nodes, which spacing sets,", nodes, 1, kMostNodes);
  }
  grid_.strides[axis + 1] = grid_.strides[axis] * a.count;
  margin_ = std::max(margin_, padded(reach * grid_.strides[axis]));
}

// The nodes are filtered as one long row. The zeros around the points keep its parts apart.
void Lattice::filter() {
  spare_.resize(nodes_.size());
  std::fill_n(spare_.begin(), margin_, 0.0);
  std::fill_n(spare_.rbegin(), margin_, 0.0);
  for (Index d = 0; d < grid_.rank; ++d) {
    const Taps& taps = axes_[d].taps;
    const Index empty = d + 1 < grid_.rank ? kReach * grid_.strides[grid_.rank - 1] : 0;
    std::fill_n(inside(spare_), empty, 0.0);
    std::fill_n(inside(spare_) + size() - empty, empty, 0.0);
    kernels().filter(inside(spare_) + empty, inside(nodes_) + empty, size() - 2 * empty,
                     grid_.strides[d], taps.data(), std::ssize(taps) - 1);
    std::swap(nodes_, spare_);
  }
}

// The frame counts ripples as spread. A lattice that followed it would coarsen, and ripple more.
double Lattice::true_sd(const Cloud& cloud, Index axis) const {
  const double* w = cloud.weights.data();
  const double* z = places_[axis];
  const double mean = kernels().dot(w, z, cloud.count());
  const double variance = kernels().cross_moment(w, z, mean, z, mean, cloud.count());
  return std::sqrt(std::max(variance, 0.0) * std::pow(axes_[axis].spacing, 2) + frame_.blur(axis));
}

// Seeks the spacing at which the law is as smooth, along each axis, as a normal one is at spacing_.
void Lattice::adapt(const Cloud& cloud, Resolution& resolution) {
  const bool is_calm = resolution.calm_steps > 0 && resolution.axes.columns() == grid_.rank;
  resolution.axes = frame_.from_axes();
  for (Index d = 0; d < grid_.rank; ++d) resolution.spacings[d] = axes_[d].spacing;
  if (is_calm) {
    --resolution.calm_steps;
    return;
  }
  const Kernels& k = kernels();
  const double energy = k.dot(inside(nodes_), inside(nodes_), size());
  double change = 0.0;
  for (Index d = 0; d < grid_.rank; ++d) {
    k.filter(inside(spare_), inside(nodes_), size(), grid_.strides[d], roughness_taps().data(),
             kReach);
    const double roughness = k.dot(inside(spare_), inside(spare_), size()) / energy;
    const double aim = grid_.rank > 1 && frame_.blur(d) > 1e-12 ? smooth_if_noisy_ : smooth_;
    const double factor =
        std::clamp(std::pow(aim / roughness, 0.25 / kReach), 1 / kFastestChange, kFastestChange);
    double& spacing = resolution.spacings[d];
    const double widest = std::max(spacing_ * true_sd(cloud, d), spacing / kFastestChange);
    spacing = std::clamp(std::min(factor * spacing, widest), spacing_ / kMostRefinement[grid_.rank],
                         spacing_);
    change = std::max(change, std::abs(spacing / axes_[d].spacing - 1));
  }
  resolution.calm_steps = change < 0.01 ? 2 : change < 0.03 ? 1 : 0;
}

void Lattice::collect(Cloud& cloud) {
  const auto place_of = [&](Index d, Index node) {
    return axes_[d].spacing * (axes_[d].first + static_cast<double>(node));
  };
  double least = negligible(spacing_, grid_.rank);
  for (Index d = 0; d < grid_.rank; ++d) least *= axes_[d].spacing;
  const Index width = axes_[0].count;
  along_.resize(width);
  for (Index j = 0; j < width; ++j) along_[j] = place_of(0, j);

  places_.reshape(grid_.rank, size());
  double* weights = spare_.data();
  const double* row = inside(nodes_);
  Index count = 0;
  for (Index k = 0; k < (grid_.rank > 2 ? axes_[2].count : 1); ++k) {
    for (Index j = 0; j < (grid_.rank > 1 ? axes_[1].count : 1); ++j, row += width) {
      const std::array z{0.0, grid_.rank > 1 ? place_of(1, j) : 0.0,
                         grid_.rank > 2 ? place_of(2, k) : 0.0};
      const Index found = kernels().select(row, along_.data(), width, 1 + z[1] * z[1] + z[2] * z[2],
                                           least, weights + count, places_[0] + count);
      for (Index d = 1; d < grid_.rank; ++d) std::fill_n(places_[d] + count, found, z[d]);
      count += found;
    }
  }

  const Index n = std::ssize(frame_.centre());
  cloud.reshape(n, count);
  std::copy_n(weights, count, cloud.weights.begin());
  scale(cloud.weights.data(), 1 / std::reduce(weights, weights + count), count);
  for (Index i = 0; i < n; ++i) std::fill_n(cloud.points[i], count, frame_.centre()[i]);
  kernels().gemm(n, count, grid_.rank, 1.0, frame_.from_axes().in(), places_.in(),
                 cloud.points.out(), true);
}

}  // namespace dgpc::detail
