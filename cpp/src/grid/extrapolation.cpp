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
// Where a rare event is in demand, each element is judged relative to its own mass. That bounds
// what it can do to the event's chance, and only a few elements at a time come near the bound.
constexpr double kRareShare = 0.1;

// Adds a mass at the local time `when` to the moments of the orthonormal Legendre polynomials.
void add_moments(double* moments, int count, double when, double mass) {
  double older = 0.0;
  for (int k = 0; k < count; ++k) {
    moments[k] += std::sqrt(2.0 * k + 1) * mass;
    older = std::exchange(mass, ((2 * k + 1) * when * mass - k * older) / (k + 1));
  }
}

// Where the flux of one side is in a vector of this length.
std::size_t outflow_place(std::size_t length, int side, int nodes) {
  return length - static_cast<std::size_t>(2 - side) * (nodes + 1);
}

}  // namespace

void Extrapolation::place(Profile& grid, const Profile& law, const Sway& sway,
                          const WallPair& walls) {
  std::array<double, 2> moved{};
  for (const int side : {0, 1}) {
    if (law.ends[side].walled) moved[side] = walls[side].level - law.edge(side);
  }
  const auto shift = [&](int e) {
    return sway.shares[e][0] * moved[0] + sway.shares[e][1] * moved[1];
  };
  for (int e = 0; e < count_of(law.elements); ++e) {
    grid.elements[e].low = law.elements[e].low + shift(e);
    grid.elements[e].high = law.elements[e].high + shift(e + 1);
  }
  if (law.ends[0].walled) grid.elements.front().low = walls[0].level;
  if (law.ends[1].walled) grid.elements.back().high = walls[1].level;
}

// Moves swayed_ on by one Euler step of length h, to the end of `so_far`.
void Extrapolation::assemble_swayed(const Profile& law, const Instant& when, const Sway& sway,
                                    Interval so_far, double h) {
  const ElementBasis& basis = *law.basis;
  const WallPair before = swayed_.walls;
  coefficients_.walls().carry(swayed_.walls, when.values, so_far);
  place(swayed_, law, sway, swayed_.walls);
  moved_.clear();
  for (const Element& element : swayed_.elements) {
    for (int i = 0; i < basis.size; ++i) moved_.push_back(element.at(basis.nodes[i]));
  }
  coefficients_.evaluate(when, moved_, local_);
  for (const int side : {0, 1}) {
    if (!before[side].moves) continue;
    const double velocity = (swayed_.walls[side].level - before[side].level) / h;
    for (int e = 0; e < count_of(law.elements); ++e) {
      const Element speeds{velocity * sway.shares[e][side], velocity * sway.shares[e + 1][side]};
      for (int i = 0; i < basis.size; ++i) {
        local_[e * basis.size + i].drift -= speeds.at(basis.nodes[i]);
      }
    }
  }
  generator_.assemble(swayed_, local_, 0.0);
  workers_.charge(100 + count_of(nodes_) * (coefficients_.cost() + 12 + 1.2 * basis.size));
}

void Extrapolation::read_fluxes(Profile& law, const Instant& now) {
  nodes_ = law.points().nodes;
  assemble(law, now, 0.0, 0.0);
  for (const int side : {0, 1}) {
    law.flux[side] = law.ends[side].exits ? law.survival * generator_.outflow(law, side) : 0.0;
    law.fates[side] = law.walls[side].number;
  }
}

void Extrapolation::collect(Profile& law, const Vector& y, Interval step, int order) const {
  const ElementBasis& basis = *law.basis;
  law.flux = {};
  if (!law.ends[0].exits && !law.ends[1].exits) return;
  for (const int side : {0, 1}) {
    if (!law.ends[side].exits) continue;
    const double* flux = &y[outflow_place(y.size(), side, basis.size)];
    law.flux[side] = law.survival * flux[0];
    law.fates[side] = law.walls[side].number;
    Element times{step.low, step.high};
    // The moments beyond the order of the step have not converged.
    for (int k = 0; k < std::min(basis.size, order - 1); ++k) {
      for (int i = 0; i < basis.size; ++i) {
        times.weights[i] += law.survival * flux[1 + k] * basis.gauss[i] * basis.legendre[k][i];
      }
    }
    law.outflows.push_back({law.walls[side], times});
    law.ends[side].mass = 0.0;
  }
  const double ends = law.ends[0].mass + law.ends[1].mass;
  law.condition(std::accumulate(y.begin(), y.begin() + count_of(nodes_), ends));
}

void Extrapolation::assemble(const Profile& law, const Instant& when, double shift,
                             double velocity) {
  moved_ = nodes_;
  for (double& x : moved_) x += shift;
  coefficients_.evaluate(when, moved_, local_);
  generator_.assemble(law, local_, velocity);
  workers_.charge(count_of(nodes_) * (coefficients_.cost() + 8 + 1.2 * law.basis->size));
}

void Extrapolation::euler(const Profile& law, const Instant& now, double end, int steps,
                          const Sway& sway, Vector& y) {
  const int n = law.basis->size;
  const int size = count_of(nodes_);
  const int state = coefficients_.state();
  const bool travelling = sway.travelling;
  const bool swaying = !sway.shares.empty();
  const bool frozen = coefficients_.is_stepwise() && !travelling && !swaying;
  const double h = (end - now.time) / steps;
  y.assign(size + 2 + now.values.size() + 2 * static_cast<std::size_t>(n + 1), 0.0);
  if (swaying) swayed_ = law;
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
    if (swaying) {
      assemble_swayed(law, when, sway, {now.time, k < steps ? now.time + k * h : end}, h);
    } else if (!frozen || steps == 1) {
      assemble(law, when, centre - now.values[state], (centre - before) / h);
    }
    if (!frozen || k == 1) {
      generator_.factor(h);
      workers_.charge(size * (20 + 0.6 * n * n));
    }
    const std::array<double, 2> gone{y[size], y[size + 1]};
    for (const int side : {0, 1}) y[size + side] = 0.0;
    generator_.solve(y.data());
    for (const int side : {0, 1}) {
      const double mass = std::exchange(y[size + side], gone[side] + y[size + side]);
      if (!law.ends[side].exits) continue;
      double* flux = &y[outflow_place(y.size(), side, n)];
      flux[0] = mass / h;
      add_moments(flux + 1, n, 2.0 * k / steps - 1, mass);
    }
  }
  // Very long steps lose mass to rounding, and that error lies along the settled law itself.
  const double mass = std::accumulate(y.begin(), y.begin() + size + 2, 0.0);
  if (size > 0) scale(y.data(), 1 / mass, count_of(y));
  for (int i = 0; i < count_of(now.values); ++i) y[size + 2 + i] = when.values[i] - now.values[i];
}

double Extrapolation::distance(const Profile& law, const Instant& now, const Vector& y,
                               const Vector& other, bool rough) const {
  const int size = count_of(nodes_);
  const int n = law.basis->size;
  Spread spread{0.0, 0.0};
  double sum = 0.0;
  double alive = 1.0;
  if (size > 0) {
    Rule masses{nodes_, {y.begin(), y.begin() + size + 2}};
    for (const int side : {0, 1}) {
      masses.nodes.push_back(law.edge(side));
      const End& end = law.ends[side];
      if (end.kind == EndKind::open || end.exits) masses.weights[size + side] = 0.0;
    }
    if (law.ends[0].exits || law.ends[1].exits) {
      alive = std::reduce(masses.weights.begin(), masses.weights.end());
      if (!(alive > 0.0)) return HUGE_VAL;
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
  double rare = 0.0;
  const auto care = [&](int side) { return std::min(law.care(side), law.rarity_so_far); };
  for (int from = 0; !rough && from < size; from += n) {
    std::array<double, 3> moments{};
    double bulk = 0.0;
    for (int i = 0; i < n; ++i) {
      bulk += std::abs(y[from + i]);
      const double change = y[from + i] - other[from + i];
      for (int k = 0; k < 3; ++k) moments[k] += change * law.basis->legendre[k][i];
    }
    const double change =
        std::abs(moments[0]) + 0.5 * std::abs(moments[1]) + 0.25 * std::abs(moments[2]);
    const double x = nodes_[from + n / 2];
    sum += change * accuracy_.importance(x, spread);
    rare = std::max(rare, change * std::min(care(x > spread.mean ? 1 : 0), 1 / bulk));
  }
  sum /= alive;
  for (const int side : {0, 1}) {
    const double change = std::abs(y[size + side] - other[size + side]);
    if (rough || law.ends[side].kind != EndKind::absorbing || law.care(side) == 1.0) continue;
    rare = std::max(rare, change * std::min(care(side), 1 / std::abs(y[size + side])));
  }
  sum = std::max(sum, kRareShare * rare);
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

Attempt Extrapolation::step(Profile& law, Instant& now, double end, const Sway& sway, bool rough) {
  const int n = law.basis->size;
  const int most = accuracy_.columns;
  nodes_ = law.points().nodes;
  nodes_.resize(law.elements.size() * n);
  rates_ = coefficients_.rates({inside(0.5 * (now.time + end), now.time, end), now.values});
  table_.resize(most);
  // A law that is narrow beside its own place feels the rounding of that place in each new matrix.
  rounding_ = 0.0;
  if (!nodes_.empty() &&
      (sway.travelling || !sway.shares.empty() || !coefficients_.is_stepwise())) {
    const Spread spread = law.spread();
    rounding_ = 1e-12 * std::abs(spread.mean) / spread.deviation;
  }
  double error = HUGE_VAL;
  double change = 0.0;
  int order = 0;
  while (!(error <= 1.0)) {
    // Aitken and Neville's scheme: afterwards table_[0] has the highest order and table_[1] the
    // next.
    euler(law, now, end, order + 1, sway, table_[order]);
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
  if (size > 0) {
    coefficients_.walls().carry(law.walls, now.values, {now.time, end});
    if (!sway.shares.empty()) place(law, Profile(law), sway, law.walls);
    collect(law, y, {now.time, end}, order);
  }
  for (int i = 0; i < count_of(now.values); ++i) now.values[i] += y[size + 2 + i];
  now.time = end;
  const double growth = 0.9 * std::pow(error + 1e-12, -1.0 / order) * std::pow(1.5, most - order);
  return {true, std::min(growth, kMostGrowth)};
}

}  // namespace dgpc::detail
