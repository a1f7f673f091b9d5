#include "grid/profile.hpp"

#include <cmath>

namespace dgpc::detail {
namespace {

// The adjoining elements whose nodes the points begin with.
std::vector<Element> leading_elements(const Rule& masses, const ElementBasis& basis) {
  std::vector<Element> elements;
  const int n = basis.size;
  for (int from = 0; from + n <= count_of(masses.nodes); from += n) {
    const double* x = &masses.nodes[from];
    const double half = 0.5 * (x[n - 1] - x[0]) / basis.nodes[n - 1];
    const double middle = 0.5 * (x[n - 1] + x[0]);
    const double slack = 1e-9 * half + 1e-14 * std::abs(middle);
    Element element{middle - half, middle + half};
    if (!(half > 0.0)) return elements;
    for (int i = 0; i < n; ++i) {
      if (std::abs(element.at(basis.nodes[i]) - x[i]) > slack) return elements;
      element.weights[i] = masses.weights[from + i];
    }
    if (!elements.empty()) {
      Element& last = elements.back();
      if (std::abs(last.high - element.low) > slack + 1e-9 * last.width()) return elements;
      // The narrower element knows the common edge better.
      element.low = last.high = last.width() < element.width() ? last.high : element.low;
    }
    elements.push_back(element);
  }
  return elements;
}

}  // namespace

Rule Profile::points() const {
  Rule result;
  result.nodes.reserve(elements.size() * basis->size + 2);
  result.weights.reserve(elements.size() * basis->size + 2);
  for (const Element& element : elements) {
    for (int i = 0; i < basis->size; ++i) {
      result.nodes.push_back(element.at(basis->nodes[i]));
      result.weights.push_back(element.weights[i]);
    }
  }
  for (const int side : {0, 1}) {
    if (ends[side].kind == EndKind::open || ends[side].mass == 0.0) continue;
    result.nodes.push_back(edge(side));
    result.weights.push_back(ends[side].mass);
  }
  return result;
}

Spread spread_of(const Rule& masses) {
  const Index n = std::ssize(masses.nodes);
  const double* x = masses.nodes.data();
  const double* w = masses.weights.data();
  double mass = 0.0;
  double mean = 0.0;
  for (Index i = 0; i < n; ++i) {
    mass += w[i];
    mean += w[i] * x[i];
  }
  mean /= mass;
  // Magnitudes keep the result positive when the grid does not resolve the law.
  double variance = 0.0;
  for (Index i = 0; i < n; ++i) variance += std::abs(w[i]) * (x[i] - mean) * (x[i] - mean);
  return {mean, std::sqrt(variance / std::abs(mass))};
}

Spread Profile::spread() const {
  Spread result = spread_of(points());
  result.rarity = rarity;
  return result;
}

void Profile::assign(const Rule& masses) {
  for (Element& element : elements) element.weights = {};
  ends[0].mass = ends[1].mass = 0.0;
  for (int i = 0; i < count_of(masses.nodes); ++i) {
    const double x = masses.nodes[i];
    const int side = x >= edge(1) ? 1 : 0;
    if (x == edge(side) && ends[side].kind == EndKind::absorbing) {
      ends[side].mass += masses.weights[i];
      continue;
    }
    const auto at = std::ranges::lower_bound(elements, x, {}, &Element::high);
    basis->deposit(at == elements.end() ? elements.back() : *at, x, masses.weights[i]);
  }
}

double Profile::cut(double x) {
  const auto at = std::ranges::lower_bound(elements, x, {}, &Element::high);
  if (at == elements.end() || x <= at->low) return x;
  const Element whole = *at;
  const double rounding = 1e-9 * whole.width() + 1e-13 * std::abs(x);
  if (x - whole.low < rounding) return whole.low;
  if (whole.high - x < rounding) return whole.high;
  Element lower{whole.low, x};
  *at = {x, whole.high};
  basis->deposit(lower, whole);
  basis->deposit(*at, whole);
  elements.insert(at, lower);
  return x;
}

double Profile::evenness() const {
  if (ends[0].kind == EndKind::open || ends[1].kind == EndKind::open) return 0.0;
  std::array<double, 4> quarters{};
  for (const Element& element : elements) {
    for (int i = 0; i < basis->size; ++i) {
      const double place = (element.at(basis->nodes[i]) - edge(0)) / (edge(1) - edge(0));
      quarters[std::clamp(static_cast<int>(4 * place), 0, 3)] += element.weights[i];
    }
  }
  return 4 * std::ranges::min(quarters);
}

void Profile::condition(double share) {
  for (Element& element : elements) scale(element.weights.data(), 1 / share, basis->size);
  for (End& end : ends) end.mass /= share;
  survival *= share;
}

Profile recognised(const Rule& masses) {
  for (int n = kFewestNodes; n <= kMostNodes; ++n) {
    Profile profile{&element_basis(n), leading_elements(masses, element_basis(n)), {}};
    const int used = n * count_of(profile.elements);
    bool whole = used > 0 && count_of(masses.nodes) - used <= 2;
    for (int i = used; whole && i < count_of(masses.nodes); ++i) {
      const double x = masses.nodes[i];
      const int side = x > masses.nodes[0] ? 1 : 0;
      whole = std::abs(x - profile.edge(side)) < 0.01 * profile.outermost(side).width();
      (side == 0 ? profile.elements.front().low : profile.elements.back().high) = x;
      profile.ends[side].mass = masses.weights[i];
    }
    if (whole) return profile;
  }
  return {nullptr, {}, {}};
}

}  // namespace dgpc::detail
