#include "closure/moment_start.hpp"

#include "engine/tame.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

constexpr int kMostProductAxes = 4;

// Whether a source is the fine rule of a normal law, as its moments up to order eight show.
bool is_normal_source(const Source& source) {
  const auto* law = dynamic_cast<const PointLaw*>(source.law.get());
  if (law == nullptr || law->size() != 1 || law->count() < 64) return false;
  const double variance = law->covariance(0, 0);
  for (const auto& [order, moment] : {std::pair(3, 0.0), {4, 3.0}, {5, 0.0}, {8, 105.0}}) {
    const double found = law->central_moment(Factors(order, 0)) / std::pow(variance, 0.5 * order);
    if (!(std::abs(found - moment) < 1e-11)) return false;
  }
  return true;
}

void shift_by(const Source& source, const double* point, Index stride,
              std::vector<double>& values) {
  for (const auto& [variable, coordinate, weight] : source.loadings) {
    values[variable] += weight * point[coordinate * stride];
  }
}

// The product of `nodes` with the points of a source, which has a row for each coordinate.
std::vector<RuleNode> crossed(const std::vector<RuleNode>& nodes, const Source& source,
                              const double* points, const double* weights, Index count) {
  std::vector<RuleNode> product;
  for (const RuleNode& node : nodes) {
    for (Index p = 0; p < count; ++p) {
      product.push_back(node);
      product.back().weight *= weights[p];
      shift_by(source, points + p, count, product.back().values);
    }
  }
  return product;
}

// The sum of (-1)^k over the sets of k axes, from `from` on, that can go up a level within `room`.
double combination_weight(const std::vector<int>& top, double room, std::size_t from = 0) {
  double total = 1.0;
  for (std::size_t i = from; i < top.size(); ++i) {
    if (top[i] * room >= 1.0) total -= combination_weight(top, room - 1.0 / top[i], i + 1);
  }
  return total;
}

// Calls visit(levels, weight) for each product rule of a sparse rule.
template <class Visit>
void for_each_product(const std::vector<int>& top, std::vector<int>& levels, double room,
                      const Visit& visit) {
  const std::size_t i = levels.size();
  if (i == top.size()) {
    if (const double weight = combination_weight(top, room); weight != 0.0) visit(levels, weight);
    return;
  }
  for (int level = 0; level <= top[i] * room; ++level) {
    levels.push_back(level);
    for_each_product(top, levels, level == 0 ? room : room - 1.0 * level / top[i], visit);
    levels.pop_back();
  }
}

// E of the product of a source's centred contributions to `factors`.
double moment_of_source(const Source& source, const Factors& factors, const Factors& chosen = {}) {
  if (chosen.size() == factors.size()) return source.law->central_moment(chosen);
  double total = 0.0;
  for (const auto& [variable, coordinate, weight] : source.loadings) {
    if (variable != factors[chosen.size()]) continue;
    total += weight * moment_of_source(source, factors, joined(chosen, {coordinate}));
  }
  return total;
}

}  // namespace

MomentStart::MomentStart(const Equations& equations, Inputs inputs)
    : offset_(std::move(inputs.offset)),
      free_support_(offset_.size(), {0.0, 0.0}),
      last_source_(offset_.size(), -1),
      earlier_place_(offset_.size(), -1),
      varies_(offset_.size()) {
  const std::vector<bool> constant = constant_variables(equations);
  for (const Source& source : inputs.sources) {
    if (auto law = std::dynamic_pointer_cast<const MomentLaw>(source.law)) {
      earlier_ = std::move(law);
      for (const Loading& loading : source.loadings) {
        earlier_place_[loading.variable] = loading.coordinate;
        varies_[loading.variable] = earlier_->layout().place[loading.coordinate] >= 0;
      }
      continue;
    }
    const auto* points = dynamic_cast<const PointLaw*>(source.law.get());
    const auto is_parameter = [&](const Loading& loading) {
      return constant[loading.variable] &&
             source.law->covariance(loading.coordinate, loading.coordinate) > 0.0;
    };
    if (points != nullptr && std::ranges::any_of(source.loadings, is_parameter)) {
      (points->size() == 1 ? axes_ : joint_).push_back(source);
      continue;
    }
    for (const auto& [i, coordinate, weight] : source.loadings) {
      const double mean = source.law->mean(coordinate);
      offset_[i] += weight * mean;
      if (!(source.law->covariance(coordinate, coordinate) > 0.0)) continue;
      varies_[i] = true;
      last_source_[i] = count_of(free_);
      Extent ends{-HUGE_VAL, HUGE_VAL};
      if (points != nullptr) {
        const auto range = kernels().range(points->points()[coordinate], points->count());
        ends = {weight * (range.low - mean), weight * (range.high - mean)};
      }
      free_support_[i].low += std::min(ends.low, ends.high);
      free_support_[i].high += std::max(ends.low, ends.high);
    }
    free_.push_back(source);
  }
  // The median itself is often a special value, such as zero, at which terms vanish.
  for (const Source& axis : axes_) {
    const SortedLaw law(axis);
    Index p = 0;
    for (double mass = law.weights[0]; mass < 0.6 && p + 1 < law.count();) mass += law.weights[++p];
    middles_.push_back(law.values[p]);
  }
}

std::vector<bool> MomentStart::on_axis() const {
  std::vector<int> movers(offset_.size());
  for (const Source& source : axes_) {
    for (const Loading& loading : source.loadings) movers[loading.variable] += 1;
  }
  for (const Source& source : joint_) {
    for (const Loading& loading : source.loadings) movers[loading.variable] += 2;
  }
  std::vector<bool> marked(offset_.size());
  for (std::size_t i = 0; i < marked.size(); ++i) {
    marked[i] =
        earlier_place_[i] < 0 ? movers[i] == 1 : earlier_->layout().on_axis[earlier_place_[i]];
  }
  return marked;
}

bool MomentStart::is_gaussian() const {
  return (!earlier_ || earlier_->layout().gaussian) && std::ranges::all_of(free_, is_normal_source);
}

ParameterRule MomentStart::rule(const std::vector<int>& nodes, double most) const {
  ParameterRule result;
  if (earlier_) {
    for (Index k = 0; k < earlier_->centres().count(); ++k) {
      result.nodes.push_back({offset_, earlier_->centres().weights()[k], k});
    }
    result.ends = earlier_->layout().ends;
    return result;
  }
  std::map<std::pair<int, int>, Rule> rules;
  const auto add_product = [&](const std::vector<int>& levels, double weight) {
    std::vector<RuleNode> product{{offset_, weight}};
    const auto cross = [&](const Source& source, const double* x, const double* w, Index count) {
      if (static_cast<double>(std::ssize(result.nodes) + std::ssize(product) * count) > most) {
        throw SolverError("the rule in the random parameters has more than " +
                          text(std::floor(most)) +
                          " nodes, which is all that memory allows; lower nodes");
      }
      product = crossed(product, source, x, w, count);
    };
    for (const Source& source : joint_) {
      const PointLaw& law = points_of(source);
      cross(source, law.points().data(), law.weights().data(), law.count());
    }
    for (int i = 0; i < count_of(axes_); ++i) {
      Rule& along = rules[{i, levels[i]}];
      if (along.nodes.empty()) along = tame_rule(axes_[i], levels[i] + 1);
      cross(axes_[i], along.nodes.data(), along.weights.data(), std::ssize(along.nodes));
    }
    std::ranges::move(product, std::back_inserter(result.nodes));
    result.ends.push_back(std::ssize(result.nodes));
  };
  std::vector<int> top(axes_.size());
  for (std::size_t i = 0; i < top.size(); ++i) top[i] = nodes[std::min(i, nodes.size() - 1)] - 1;
  if (count_of(axes_) <= kMostProductAxes) {
    add_product(top, 1.0);
  } else {
    std::vector<int> levels;
    for_each_product(top, levels, 1.0 + 1e-9, add_product);
  }
  return result;
}

RuleNode MomentStart::typical() const { return typical(-1, 0.0); }

RuleNode MomentStart::typical(int axis, double value) const {
  RuleNode node{offset_};
  for (int i = 0; i < count_of(axes_); ++i) {
    shift_by(axes_[i], i == axis ? &value : &middles_[i], 0, node.values);
  }
  for (const Source& source : joint_) {
    shift_by(source, points_of(source).points().data(), points_of(source).count(), node.values);
  }
  return node;
}

std::vector<RuleNode> MomentStart::extremes() const {
  constexpr std::size_t most_corners = 256;
  std::vector<RuleNode> nodes;
  std::vector<RuleNode> corners{typical()};
  for (int i = 0; i < count_of(axes_); ++i) {
    const SortedLaw law(axes_[i]);
    std::vector<double> ends{law.values.front(), law.values.back()};
    if (is_normal_source(axes_[i])) {
      ends = {law.mean - 1e6 * std::sqrt(law.variance), law.mean + 1e6 * std::sqrt(law.variance)};
    } else if (law.weights.back() < 1e-20 || law.weights.front() < 1e-20) {
      // The far tails of a wide law give time scales too far apart to tell from no limit at all.
      ends = {std::lerp(law.mean, ends[0], 1 - 1e-6),
              std::min(ends[1], law.mean + 1e2 * std::sqrt(law.variance))};
      ends[0] = std::max(ends[0], law.mean - 1e2 * std::sqrt(law.variance));
    }
    for (double& end : ends) {
      nodes.push_back(typical(i, end));
      end -= middles_[i];
    }
    if (corners.size() < most_corners)
      corners = crossed(corners, axes_[i], ends.data(), ends.data(), 2);
  }
  if (axes_.size() > 1) nodes.insert(nodes.end(), corners.begin(), corners.end());
  return nodes;
}

const MomentLaw& MomentStart::earlier(bool twin) const {
  return twin && earlier_->twin() ? *earlier_->twin() : *earlier_;
}

std::vector<double> MomentStart::means(const RuleNode& node, bool twin) const {
  std::vector<double> values = node.values;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (earlier_place_[i] < 0) continue;
    values[i] += earlier(twin).centres().points()[earlier_place_[i]][node.component];
  }
  return values;
}

double MomentStart::central_moment(const RuleNode& node, const Factors& factors, bool twin) const {
  if (!earlier_) return free_moment(factors, 0);
  Factors renamed = factors;
  for (int& i : renamed) i = earlier_place_[i];
  std::ranges::sort(renamed);
  return earlier(twin).within(node.component, renamed);
}

// The sources are independent, so the binomial theorem takes them one at a time.
double MomentStart::free_moment(const Factors& factors, std::size_t from) const {
  if (factors.size() < 2) return factors.empty() ? 1.0 : 0.0;
  if (std::ranges::any_of(factors,
                          [&](int i) { return last_source_[i] < static_cast<int>(from); })) {
    return 0.0;
  }
  const auto is_factor = [&](const Loading& l) {
    return std::ranges::binary_search(factors, l.variable);
  };
  while (std::ranges::none_of(free_[from].loadings, is_factor)) ++from;
  if (const auto at = free_moments_.find({from, factors}); at != free_moments_.end())
    return at->second;
  double total = 0.0;
  for_each_split(factors, [&](const Factors& own, const Factors& rest, double ways) {
    if (own.size() == 1) return;
    const double part = own.empty() ? 1.0 : moment_of_source(free_[from], own);
    if (part != 0.0) total += ways * part * free_moment(rest, from + 1);
  });
  return free_moments_[{from, factors}] = total;
}

std::vector<Extent> MomentStart::support(const RuleNode& node) const {
  const std::vector<double> centre = means(node, false);
  std::vector<Extent> box = free_support_;
  for (std::size_t i = 0; i < box.size(); ++i) {
    box[i] = {centre[i] + box[i].low, centre[i] + box[i].high};
    if (const int at = earlier_place_[i]; at >= 0 && varies_[i]) {
      box[i] = {earlier_->layout().low[at], earlier_->layout().high[at]};
    }
  }
  return box;
}

}  // namespace dgpc::detail
