#include "lagged/chain.hpp"

#include <map>
#include <numbers>
#include <numeric>

#include "grid/invariant.hpp"

namespace dgpc::detail::lagged {
namespace {

constexpr int kElementNodes = 10;
// The logarithm of the density changes by at most this much over an element, so that a few
// halvings bring the errors into their even powers.
constexpr double kMostTravel = 3.0;
// Masses and conductances are kept above exp(-kDeepest), which leaves room for their products.
constexpr double kDeepest = 600.0;
// One parabola serves the lags within a factor of 4. With these nodes on each half, its error is
// exp(-2 pi kContourNodes / sqrt(8 * 4 + 1)), which is 1e-13.
constexpr int kContourNodes = 28;

std::complex<double> reciprocal(std::complex<double> z) {
  const double size = 1 / (std::abs(z.real()) + std::abs(z.imag()));
  return std::conj(z * size) * (size / std::norm(z * size));
}

}  // namespace

Chain::Chain(const Setup& setup, const Rule& start, double leak)
    : equations_(tidied(setup.equations)),
      model_(equations_, 0, {}),
      when_{0.0, setup.inputs.offset},
      workers_(1, setup.poll) {
  Accuracy accuracy(kElementNodes, 2);
  accuracy.leak = leak;
  const ElementBasis& basis = element_basis(kElementNodes);
  law_ = invariant_measure(model_, accuracy, basis, when_, start, workers_);
  if (law_.nodes.size() <= 2) return;
  std::vector<Element> elements = recognised(law_).elements;
  if (elements.empty()) throw SolverError("the grid finds no density for the invariant measure");
  // The density may be infinite in a tiny outermost element, whose mass then goes to the end node.
  const double tiny = 1e-7 * spread_of(law_).deviation;
  for (int side = 0; side < 2 && elements.size() > 2; ++side) {
    const auto outer = side == 0 ? elements.begin() : elements.end() - 1;
    const Element& inner = outer[1 - 2 * side];
    if (outer->width() > tiny || !(basis.bulk(inner) > 0.0)) continue;
    lumps_[side] = basis.bulk(*outer) / basis.bulk(inner);
    lumped_to_[side] = side == 0 ? inner.high : inner.low;
    elements.erase(outer);
  }
  for (const Element& element : elements) edges_.push_back(element.low);
  edges_.push_back(elements.back().high);
  divide_steep_elements();
}

std::vector<Local> Chain::at_middles(int cuts) {
  std::vector<double> middles;
  for (std::size_t e = 0; e + 1 < edges_.size(); ++e) {
    for (int k = 0; k < cuts; ++k) {
      middles.push_back(std::lerp(edges_[e], edges_[e + 1], (k + 0.5) / cuts));
    }
  }
  std::vector<Local> local;
  model_.evaluate(when_, middles, local);
  workers_.charge((100 + model_.cost()) * count_of(middles));
  return local;
}

void Chain::divide_steep_elements() {
  constexpr int looks = 4;
  const std::vector<Local> local = at_middles(looks);
  std::vector<double> finer;
  for (int e = 0; e + 1 < count_of(edges_); ++e) {
    const Local* here = &local[static_cast<Index>(looks) * e];
    double slope = 0.0;
    for (int k = 0; k < looks; ++k) {
      slope = std::max(slope, std::abs(here[k].drift / here[k].diffusion));
    }
    const double travel = slope * (edges_[e + 1] - edges_[e]) +
                          2 * std::abs(std::log(here[looks - 1].diffusion / here[0].diffusion));
    const int parts = 1 + static_cast<int>(std::fmin(travel, kDeepest) / kMostTravel);
    for (int k = 0; k < parts; ++k) {
      finer.push_back(std::lerp(edges_[e], edges_[e + 1], static_cast<double>(k) / parts));
    }
  }
  finer.push_back(edges_.back());
  edges_ = std::move(finer);
}

void Chain::cut(int cuts) {
  if (edges_.empty()) return;
  const std::vector<Local> local = at_middles(cuts);
  const int count = count_of(local);
  std::vector<double>& x = law_.nodes;
  std::vector<double>& masses = law_.weights;
  x.assign(count + 1, edges_.back());
  widths_.resize(count);
  std::vector<double> levels(count);  // the logarithm of each link's mass
  double potential = 0.0;
  for (int i = 0; i < count; ++i) {
    widths_[i] = (edges_[i / cuts + 1] - edges_[i / cuts]) / cuts;
    x[i] = edges_[i / cuts] + (i % cuts) * widths_[i];
    const double rise = widths_[i] * local[i].drift / local[i].diffusion;
    levels[i] = potential + rise / 2 + std::log(widths_[i] / local[i].diffusion);
    potential += rise;
  }
  const double highest = std::ranges::max(levels);
  masses.assign(count + 1, 0.0);
  resistances_.resize(count);
  for (int i = 0; i < count; ++i) {
    const double mass = std::exp(std::max(levels[i] - highest, -kDeepest));
    const double middle = x[i] + widths_[i] / 2;
    masses[i] += mass / 2;
    masses[i + 1] += mass / 2;
    if (middle < lumped_to_[0]) masses.front() += lumps_[0] * mass;
    if (middle > lumped_to_[1]) masses.back() += lumps_[1] * mass;
    resistances_[i] = widths_[i] * widths_[i] / local[i].diffusion / mass;
  }
  const double total = std::reduce(masses.begin(), masses.end());
  scale(masses.data(), 1 / total, count + 1);
  scale(resistances_.data(), total, count);

  const Spread spread = spread_of(law_);
  variance_ = spread.deviation * spread.deviation;
  double below = 0.0;
  is_severed_ = false;
  for (int i = 0; i < count; ++i) {
    below += masses[i];
    const bool parts_the_law = below > 1e-12 && below < 1 - 1e-12;
    is_severed_ = is_severed_ || (parts_the_law && levels[i] - highest < -kDeepest);
  }
}

const std::vector<Chain::Complex>& Chain::currents(Complex s) {
  const std::vector<double>& masses = law_.weights;
  const Index count = links();
  workers_.charge(25.0 * static_cast<double>(count));
  currents_.resize(count);
  passed_.resize(count);
  Complex behind = 1 / masses[0];  // the impedance of the chain so far
  Complex source = 0.0;
  for (Index i = 0; i < count; ++i) {
    const Complex impedance = s * resistances_[i] + behind;
    passed_[i] = reciprocal(1.0 + impedance * masses[i + 1]);
    behind = impedance * passed_[i];
    source = (source + widths_[i]) * passed_[i];
    currents_[i] = source * masses[i + 1];
  }
  for (Index i = count - 2; i >= 0; --i) currents_[i] += passed_[i] * currents_[i + 1];
  return currents_;
}

std::vector<double> Chain::spectrum(const std::vector<double>& omega) {
  std::vector<double> result(omega.size());
  for (std::size_t k = 0; k < omega.size() && links() > 0; ++k) {
    const std::vector<Complex>& flow = currents({0.0, omega[k]});
    for (Index i = 0; i < links(); ++i) {
      result[k] += 2 * (flow[i] * resistances_[i] * std::conj(flow[i])).real();
    }
    if (is_severed_ && omega[k] == 0.0) result[k] = NAN;
  }
  return result;
}

std::vector<double> Chain::covariance(const std::vector<double>& lags) {
  std::vector<double> result(lags.size(), variance_);
  if (links() == 0) return result;
  std::map<int, std::vector<std::size_t>> groups;  // by the next power of 4
  for (std::size_t k = 0; k < lags.size(); ++k) {
    if (lags[k] < 1e-200) continue;
    groups[static_cast<int>(std::floor(std::ilogb(lags[k]) / 2.0)) + 1].push_back(k);
  }
  const double reach = std::sqrt(33.0);
  const double h = reach / kContourNodes;
  for (const auto& [power, members] : groups) {
    const double apex = std::numbers::pi * kContourNodes / (4 * reach) / std::ldexp(1.0, 2 * power);
    for (int node = 0; node <= kContourNodes; ++node) {
      const Complex root(1.0, node * h);
      const Complex s = apex * root * root;
      const std::vector<Complex>& flow = currents(s);
      Complex transform = 0.0;
      for (Index i = 0; i < links(); ++i) transform += flow[i] * widths_[i];
      transform *= (node == 0 ? 1 : 2) * h / std::numbers::pi / root;
      for (const std::size_t k : members) result[k] -= (transform * std::exp(s * lags[k])).real();
    }
  }
  return result;
}

}  // namespace dgpc::detail::lagged
