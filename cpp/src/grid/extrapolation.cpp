#include "grid/extrapolation.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "graph/forcing.hpp"

namespace dgpc::detail {
namespace {

// A longer leap could pass over a whole transient, whose outcome the grid would never have
// resolved.
constexpr double kMostGrowth = 8.0;

}  // namespace

void Extrapolation::assemble(const Profile& law, const Instant& when, double shift,
                             double velocity) {
  moved_ = nodes_;
  for (double& x : moved_) x += shift;
  coefficients_.evaluate(when, moved_, local_);
  generator_.assemble(law, local_, velocity);
  workers_.charge(count_of(nodes_) * (coefficients_.cost() + 8 + 1.2 * law.basis->size));
}

void Extrapolation::euler(const Profile& law, const Instant& now, double end, int steps,
                          bool travelling, Vector& y) {
  const int n = law.basis->size;
  const int size = count_of(nodes_);
  const int state = coefficients_.state();
  const bool frozen = coefficients_.autonomous() && !travelling;
  const double h = (end - now.time) / steps;
  y.resize(size + 2 + now.values.size());
  for (int i = 0; i < size; ++i) y[i] = law.elements[i / n].weights[i % n];
  for (const int side : {0, 1}) y[size + side] = law.ends[side].mass;
  Instant when = now;
  for (int k = 1; k <= steps; ++k) {
    const double before = when.values[state];
    coefficients_.follow(when, inside(now.time + k * h, now.time, end), h, rates_, travelling);
    if (travelling) coefficients_.polish(when, before, h);
    workers_.charge(50 + size * (2 + 0.5 * n));
    if (size == 0) continue;
    const double centre = when.values[state];
    if (!frozen || steps == 1)
      assemble(law, when, centre - now.values[state], (centre - before) / h);
    if (!frozen || k == 1) {
      generator_.factor(h);
      workers_.charge(size * (20 + 0.6 * n * n));
    }
    generator_.solve(y.data());
  }
  // Very long steps lose mass to rounding, and that error lies along the settled law itself.
  const double mass = std::accumulate(y.begin(), y.begin() + size + 2, 0.0);
  if (size > 0) scale(y.data(), 1 / mass, size + 2);
  for (int i = 0; i < count_of(now.values); ++i) y[size + 2 + i] = when.values[i] - now.values[i];
}

double Extrapolation::distance(const Profile& law, const Instant& now, const Vector& y,
                               const Vector& other, bool rough) const {
  const int size = count_of(nodes_);
  const int n = law.basis->size;
  Spread spread{0.0, 0.0};
  double sum = 0.0;
  if (size > 0) {
    Rule masses{nodes_, {y.begin(), y.begin() + size + 2}};
    for (const int side : {0, 1}) {
      masses.nodes.push_back(law.edge(side));
      if (law.ends[side].kind == EndKind::open) masses.weights[size + side] = 0.0;
    }
    spread = spread_of(masses);
    spread.deviation = std::max(spread.deviation, 1e-150);
    spread.rarity = law.rarity;
  }
  for (int power = 1; rough && power <= 3; ++power) {
    double change = 0.0;
    for (int i = 0; i < size + 2; ++i) {
      const double x = i < size ? nodes_[i] : law.edge(i - size);
      change += (y[i] - other[i]) * std::pow((x - spread.mean) / spread.deviation, power);
    }
    sum += std::abs(change) / power;
  }
  // Only the lowest moments of each element count. Finer detail is soon damped, and the refinement
  // of the grid watches it.
  for (int from = 0; !rough && from < size; from += n) {
    std::array<double, 3> moments{};
    for (int i = 0; i < n; ++i) {
      const double change = y[from + i] - other[from + i];
      for (int k = 0; k < 3; ++k) moments[k] += change * law.basis->legendre[k][i];
    }
    sum += (std::abs(moments[0]) + 0.5 * std::abs(moments[1]) + 0.25 * std::abs(moments[2])) *
           accuracy_.importance(nodes_[from + n / 2], spread);
  }
  sum /= 1 + rounding_ / accuracy_.in_time;
  for (int i = 0; i < count_of(now.values); ++i) {
    const double change = y[size + 2 + i];
    const double error = std::abs(change - other[size + 2 + i]);
    const double magnitude = std::abs(now.values[i]) + std::abs(change);
    // A variable without a spread is judged by its own change, and far more strictly, since
    // whatever it drives may have a small spread. Extrapolation amplifies its rounding.
    const bool spreads = i == coefficients_.state() && size > 0;
    const double unit = spreads ? spread.deviation : 1e-2 * std::abs(change) + 1e-4 * magnitude;
    if (error != 0.0) sum += error / (unit + 1e-12 * magnitude / accuracy_.in_time);
  }
  return sum / accuracy_.in_time;
}

Attempt Extrapolation::step(Profile& law, Instant& now, double end, bool travelling, bool rough) {
  const int n = law.basis->size;
  const int most = accuracy_.columns;
  nodes_ = law.points().nodes;
  nodes_.resize(law.elements.size() * n);
  rates_ = coefficients_.rates({inside(0.5 * (now.time + end), now.time, end), now.values});
  table_.resize(most);
  // A law that is narrow beside its own place feels the rounding of that place in each new matrix.
  rounding_ = 0.0;
  if (!nodes_.empty() && (travelling || !coefficients_.autonomous())) {
    const Spread spread = law.spread();
    rounding_ = 1e-12 * std::abs(spread.mean) / spread.deviation;
  }
  double error = HUGE_VAL;
  double change = 0.0;
  int order = 0;
  while (!(error <= 1.0)) {
    // Aitken and Neville's scheme: afterwards table_[0] has the highest order and table_[1] the
    // next.
    euler(law, now, end, order + 1, travelling, table_[order]);
    for (int k = order - 1; k >= 0; --k) {
      const double factor = (k + 1.0) / (order - k);
      const Vector& finer = table_[k + 1];
      Vector& y = table_[k];
      for (int i = 0; i < count_of(y); ++i) y[i] = finer[i] + factor * (finer[i] - y[i]);
    }
    if (++order < (rough ? most : 2)) continue;
    // With one slow mode left, two orders can agree by luck, so the change before counts too.
    const double before = std::exchange(change, distance(law, now, table_[0], table_[1], rough));
    if (order < 3) continue;
    error = std::isnan(change) ? change : std::max(2 * change, before / 5);
    // An order seldom gains more than a factor of 30.
    if (!(error <= std::pow(30.0, most - order))) {
      const double fitting = 0.7 * std::pow(error * std::pow(0.1, most - order), -1.0 / most);
      return {false, std::isfinite(error) ? std::clamp(fitting, 0.1, 0.6) : 0.1};
    }
  }
  const Vector& y = table_[0];
  const int size = count_of(nodes_);
  const int state = coefficients_.state();
  const double shift = (now.values[state] + y[size + 2 + state]) - now.values[state];
  for (int i = 0; i < size; ++i) law.elements[i / n].weights[i % n] = y[i];
  for (Element& element : law.elements) {
    element.low += shift;
    element.high += shift;
  }
  for (const int side : {0, 1}) law.ends[side].mass = y[size + side];
  for (int i = 0; i < count_of(now.values); ++i) now.values[i] += y[size + 2 + i];
  now.time = end;
  const double growth = 0.9 * std::pow(error + 1e-12, -1.0 / order) * std::pow(1.5, most - order);
  return {true, std::min(growth, kMostGrowth)};
}

}  // namespace dgpc::detail
