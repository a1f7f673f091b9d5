#include "grid/payoff.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "graph/derivative.hpp"
#include "grid/cloud.hpp"

namespace dgpc::detail {
namespace {

// Enough halvings to close in on a singular point from the width of an element to rounding.
constexpr int kMostHalvings = 45;
constexpr std::size_t kMostParts = 20000;

// The switches of f and their slopes in the state. With its turning points among the samples, a
// switch cannot change sign twice between two of them.
std::vector<int> switches_and_slopes(Graph& graph, int node, int state) {
  std::set<int> found = switches_in(graph, {node});
  const std::vector<int> plain(found.begin(), found.end());
  for (const int slope : derivatives_along(graph, {{state, Graph::kOne}}, plain))
    found.insert(slope);
  std::erase_if(found, [&](int id) { return !graph[id].random; });
  return {found.begin(), found.end()};
}

// The density of an element at x, times the element's width.
double density_at(const Element& element, const ElementBasis& basis, double x) {
  const Nodal shares = basis.lagrange(2 * (x - element.low) / element.width() - 1);
  double sum = 0.0;
  for (int j = 0; j < basis.size; ++j) sum += shares[j] * element.weights[j] / basis.gauss[j];
  return sum;
}

}  // namespace

void Integral::add(double value, double weight) {
  if (value == 0.0 || weight == 0.0) return;
  parts[value < 0.0 ? 1 : 0] += std::abs(value) * weight;
  support += std::abs(weight);
}

void Integral::add(const Integral& other, double weight) {
  for (const int k : {0, 1}) parts[k] += weight * other.parts[k];
  support += weight * other.support;
  doubt += weight * other.doubt;
}

Payoff::Payoff(Equations& equations, int node, int state, double tolerance, Workers& workers)
    : Payoff(equations, node, switches_and_slopes(equations.graph, node, state), state, tolerance,
             workers) {}

Payoff::Payoff(Equations& equations, int node, const std::vector<int>& switches, int state,
               double tolerance, Workers& workers)
    : state_(state),
      switch_count_(count_of(switches)),
      is_kinked_(!switches_in(equations.graph, {node}, true).empty()),
      tolerance_(tolerance),
      workers_(&workers),
      value_(equations.graph, equations.size(), {node}),
      switches_(equations.graph, equations.size(), switches),
      block_(equations.size(), kLanes) {
  const std::vector<int> drift = dense(equations.drift, equations.size());
  const auto is_companion = [&](int i) { return i != state && drift[i] != Graph::kZero; };
  for (const int id : switches_in(equations.graph, {node}, true)) {
    has_loose_kink_ = has_loose_kink_ || equations.graph[id].timed ||
                      std::ranges::any_of(equations.graph.variables_in({id}), is_companion);
  }
}

const double* Payoff::at(const double* block, Index lanes, double time) {
  workers_->charge(30 + static_cast<double>(lanes) * (value_.cost() + 3));
  return value_(block, lanes, time);
}

// One row after the other, each with a value for every x.
std::vector<double> Payoff::read(Evaluator& evaluator, int rows, const std::vector<double>& x,
                                 const Instant& when) {
  const Index count = std::ssize(x);
  std::vector<double> result(x.size() * rows);
  const Index width = std::min(padded(count), kLanes);
  for (Index i = 0; i < block_.rows(); ++i) std::fill_n(block_[i], width, when.values[i]);
  for (Index from = 0; from < count; from += kLanes) {
    const Index lanes = std::min(kLanes, count - from);
    std::copy_n(&x[from], lanes, block_[state_]);
    for (Index p = 0; p < lanes && !path_.empty(); ++p) {
      const Nodal shares = element_basis(count_of(path_)).lagrange(x[from + p]);
      for (Index i = 0; i < block_.rows(); ++i) {
        // Differences keep a constant exact.
        const double first = block_[i][p] = path_[0].values[i];
        for (int j = 1; j < count_of(path_); ++j)
          block_[i][p] += shares[j] * (path_[j].values[i] - first);
      }
    }
    const double* found = evaluator(block_.data(), lanes, when.time);
    for (int k = 0; k < rows; ++k)
      std::copy_n(found + k * kLanes, lanes, &result[k * count + from]);
  }
  workers_->charge(60 + static_cast<double>(count) * (evaluator.cost() + 2));
  return result;
}

// Each round samples the bracket on all lanes at once.
double Payoff::root(int which, Interval bracket, bool is_positive_below, const Instant& when) {
  std::vector<double> x(kLanes);
  for (int round = 0; round < 14 && bracket.width() > 4e-16 * bracket.largest(); ++round) {
    for (Index i = 0; i < kLanes; ++i)
      x[i] = std::lerp(bracket.low, bracket.high, (i + 1.0) / kLanes);
    const auto nearest = std::ranges::lower_bound(x, 0.0);
    if (bracket.low < 0.0 && nearest != x.end() && nearest + 1 != x.end()) *nearest = 0.0;
    const std::vector<double> rows = read(switches_, switch_count_, x, when);
    const double* f = &rows[which * kLanes];
    Index i = 0;
    while (i + 1 < kLanes && f[i] != 0.0 && (f[i] > 0.0) == is_positive_below) ++i;
    if (f[i] == 0.0) return x[i];
    bracket = {i > 0 ? x[i - 1] : bracket.low, x[i]};
  }
  return bracket.high;
}

// The seams of f from the first to the last of the increasing samples x.
std::vector<double> Payoff::cuts_among(std::vector<double> x, const Instant& when) {
  std::vector<double> cuts;
  // The seams of inner functions are samples for the outer ones in the next pass.
  for (int pass = 0; pass < 4 && switch_count_ > 0; ++pass) {
    const std::vector<double> rows = read(switches_, switch_count_, x, when);
    const std::size_t known = cuts.size();
    const auto add = [&](double cut) {
      if (std::ranges::count(cuts, cut) == 0) cuts.push_back(cut);
    };
    for (int k = 0; k < switch_count_; ++k) {
      const double* f = &rows[k * x.size()];
      for (std::size_t i = 0; i + 1 < x.size(); ++i) {
        if ((f[i] == 0.0) != (f[i + 1] == 0.0)) add(f[i] == 0.0 ? x[i] : x[i + 1]);
        if ((f[i] < 0.0 && f[i + 1] > 0.0) || (f[i] > 0.0 && f[i + 1] < 0.0)) {
          add(root(k, {x[i], x[i + 1]}, f[i] > 0.0, when));
        }
      }
    }
    if (cuts.size() == known || switch_count_ == 1) break;
    x.insert(x.end(), cuts.begin() + static_cast<Index>(known), cuts.end());
    std::ranges::sort(x);
  }
  std::ranges::sort(cuts);
  return cuts;
}

void Payoff::measure(std::vector<Piece>& pieces, const std::vector<Element>& elements,
                     const ElementBasis& basis, const Instant& when) {
  // A few nodes more than the density has leave room for the shape of f.
  const ElementBasis& rule = element_basis(std::min(basis.size + 3, kMostNodes));
  std::vector<double> x;
  for (const Piece& piece : pieces) {
    for (int i = 0; i < rule.size; ++i) x.push_back(piece.span.at(rule.nodes[i]));
  }
  const std::vector<double> f = read(value_, 1, x, when);
  for (std::size_t k = 0; k < pieces.size(); ++k) {
    Piece& piece = pieces[k];
    const double* values = &f[k * rule.size];
    if (std::all_of(values, values + rule.size, [](double v) { return v == 0.0; })) continue;
    const Element& element = elements[piece.element];
    const double share = piece.span.width() / element.width();
    for (int i = 0; i < rule.size; ++i) {
      const double weight =
          share * rule.gauss[i] * density_at(element, basis, x[k * rule.size + i]);
      piece.integral.add(values[i], weight);
      piece.mass += std::abs(weight);
      piece.span.weights[i] = rule.gauss[i] * values[i];
    }
    piece.rough = rule.roughness(piece.span);
    workers_->charge(4.0 * rule.size * basis.size);
  }
}

std::vector<Payoff::Piece> Payoff::pieces_of(const std::vector<Element>& elements,
                                             const ElementBasis& basis, const Instant& when) {
  std::vector<double> samples{elements.front().low};
  for (const Element& element : elements) {
    for (const double local : {-0.5, 0.0, 0.5}) samples.push_back(element.at(local));
    samples.push_back(element.high);
  }
  const std::vector<double> cuts = cuts_among(std::move(samples), when);
  std::vector<Piece> open;
  for (int e = 0; e < count_of(elements); ++e) {
    double low = elements[e].low;
    for (auto cut = std::ranges::upper_bound(cuts, low); low < elements[e].high;) {
      const double high = cut == cuts.end() ? elements[e].high : std::min(*cut++, elements[e].high);
      open.push_back({e, {std::exchange(low, high), high}});
    }
  }
  std::vector<Piece> done;
  double size = 0.0;
  for (int round = 0; !open.empty(); ++round) {
    measure(open, elements, basis, when);
    for (const Piece& piece : open) size += piece.integral.size();
    const double allowed = 0.01 * tolerance_ * size;
    const bool is_last = round == kMostHalvings || done.size() + open.size() > kMostParts;
    std::vector<Piece> halves;
    for (Piece& piece : open) {
      const Element& span = piece.span;
      const double error = piece.rough * piece.mass;
      if (error > allowed && !is_last && span.width() > 1e-13 * std::abs(span.low)) {
        size -= piece.integral.size();
        halves.push_back({piece.element, {span.low, span.at(0.0)}});
        halves.push_back({piece.element, {span.at(0.0), span.high}});
      } else {
        piece.integral.doubt = error > allowed ? error : 0.0;
        done.push_back(piece);
      }
    }
    open = std::move(halves);
  }
  return done;
}

Integral Payoff::over(const std::vector<Element>& elements, const ElementBasis& basis,
                      const Instant& when) {
  Integral total;
  if (elements.empty()) return total;
  for (const Piece& piece : pieces_of(elements, basis, when)) total.add(piece.integral, 1.0);
  return total;
}

Integral Payoff::over(std::span<const Stop> path, const ElementBasis& basis, double time) {
  Element element{-1.0, 1.0};
  std::ranges::transform(path, element.weights.begin(), &Stop::weight);
  path_ = path;
  const Integral total = over({element}, basis, {time, path[0].values});
  path_ = {};
  return total;
}

Integral Payoff::over(Rule masses, const Instant& when) {
  Integral total;
  if (masses.nodes.empty()) return total;
  double error = 0.0;
  if (is_kinked_ && masses.nodes.size() > 2) {
    for (const double cut : cuts_among(masses.nodes, when)) error += divide_cloud(masses, cut);
  }
  const std::vector<double> f = read(value_, 1, masses.nodes, when);
  for (int i = 0; i < count_of(f); ++i) total.add(f[i], masses.weights[i]);
  total.doubt = error * total.size();
  return total;
}

// The size of f next to the seams that it has beyond one end of the box, where paths can get.
// If it `discounts`, the tail is taken to fall at least as the square of the distance.
double Payoff::prospect(const Profile& law, int side, bool discounts, const Instant& when,
                        Coefficients& model) {
  const End& end = law.ends[side];
  if (end.kind != EndKind::open || switch_count_ == 0) return 0.0;
  const auto [mean, deviation, rarity] = law.spread();
  const double way = outward(side);
  const double edge = law.edge(side);
  const auto inside_wall = [&](double x) {
    return way * std::min(way * x, way * law.walls[side].level);
  };
  std::vector<double> x{edge};
  for (int k = 0; k + 1 < kLanes; ++k)
    x.push_back(inside_wall(edge + way * std::ldexp(deviation, k - 6)));
  std::ranges::sort(x);
  double height = 0.0;
  for (const double cut : cuts_among(std::move(x), when)) {
    const double far = inside_wall(cut + way * deviation);
    const double limit = model.autonomous() ? model.barrier(when, edge, far) : far;
    if (way * (cut - limit) > 0.0) continue;
    // Only a point mass can lie on the last place that paths get to.
    if (cut == limit && model.end_at(when, limit, edge - limit).kind != EndKind::absorbing)
      continue;
    const std::vector<double> near{cut, std::lerp(cut, limit, 1e-6), std::lerp(cut, limit, 0.5)};
    for (const double f : read(value_, 1, near, when)) {
      const double share = discounts ? std::pow((edge - mean) / (cut - mean), 2) : 1.0;
      if (std::isfinite(f)) height = std::max(height, share * std::abs(f));
    }
  }
  return height;
}

Integral Payoff::over(const Profile& law, const Instant& when, Coefficients& model) {
  const std::vector<Piece> pieces = pieces_of(law.elements, *law.basis, when);
  const Spread spread = law.spread();
  Integral total;
  for (const Piece& piece : pieces) total.add(piece.integral, 1.0);
  for (const int side : {0, 1}) {
    if (law.ends[side].mass == 0.0) continue;
    const double f = read(value_, 1, {law.edge(side)}, when)[0];
    total.add(f, law.ends[side].mass);
    total.heights[side] = std::abs(f);
  }
  const double matters = 0.01 * tolerance_ * total.size();
  for (const Piece& piece : pieces) {
    const double size = piece.integral.size();
    double& height = total.heights[piece.span.at(0.0) > spread.mean ? 1 : 0];
    if (size > matters) height = std::max(height, size / piece.mass);
  }
  for (const int side : {0, 1}) {
    total.prospects[side] = prospect(law, side, total.support > 0.0, when, model);
    const int e = side * (count_of(law.elements) - 1);
    const Element& outer = law.elements[e];
    Integral last;
    int parts = 0;
    double highest = 0.0;
    for (const Piece& piece : pieces) {
      if (piece.element != e) continue;
      last.add(piece.integral, 1.0);
      ++parts;
      const double size = piece.integral.size();
      highest = std::fmax(highest, size / piece.mass);
    }
    // The outermost element stands for the tail beyond an open end. If it still matters though f is
    // no rare event, the expectation may well be infinite.
    const bool diverges = last.size() > 1e3 * matters && total.support > 0.01;
    if (law.ends[side].kind == EndKind::open)
      total.doubt += diverges ? total.size() : 0.01 * last.size();
    if (!law.ends[side].reached || parts == 1) continue;
    // At a singular end the weights are right only for an f that is smooth across the element.
    const double rough = law.basis->roughness(outer) / law.basis->bulk(outer);
    const double share =
        std::max(last.size(), law.basis->bulk(outer) * std::min(highest, total.heights[side]));
    if (!(rough * share > 100 * matters)) continue;
    total.doubt += rough * share;
    total.finest = std::min(
        total.finest, std::clamp(100 * matters / (rough * share), 1e-3, 0.25) * outer.width());
  }
  return total;
}

}  // namespace dgpc::detail
