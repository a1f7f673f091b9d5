#include "cubature/boxes.hpp"

#include <numeric>
#include <span>

namespace dgpc::detail {

Cloud tensor(const Cloud& base, const Cloud& part, const std::vector<Loading>& loadings) {
  Cloud result;
  result.reshape(base.variables(), base.count() * part.count());
  for (Index q = 0; q < part.count(); ++q) {
    const Index at = q * base.count();
    result.place(at, base, 0, base.count());
    scale(result.weights.data() + at, part.weights[q], base.count());
    for (const auto& [variable, coordinate, weight] : loadings) {
      for (double& x : std::span(result.points[variable] + at, base.count())) {
        x += weight * part.points[coordinate][q];
      }
    }
  }
  return result;
}

namespace {

struct Side {
  Index begin;  // a range of the source's sorted points
  Index end;
  Cloud rule;
  Cloud probes;  // the rule, and weightless points near its ends, where a jump could hide
  std::vector<std::vector<double>> tests;  // functions on the probes that a smooth path hardly has
  double middle = 0.0;
  double width = 0.0;  // the share of the source's variance; zero if the rule is exact
  double roughness = 0.0;
};

// Adds a probe at x, which tests the value there against the polynomial through the nodes.
void add_probe(Side& side, double x, double share) {
  constexpr double weightless = 1e-30;
  const Index n = side.rule.count();
  const double* nodes = side.rule.points[0];
  const double mass = std::reduce(side.rule.weights.begin(), side.rule.weights.end());
  const double size = mass * std::sqrt(share);
  std::vector<double> test(side.probes.count(), 0.0);
  for (Index j = 0; j < n; ++j) {
    test[j] = -size / side.rule.weights[j];
    for (Index k = 0; k < n; ++k) test[j] *= k == j ? 1.0 : (x - nodes[k]) / (nodes[j] - nodes[k]);
  }
  if (!all_finite(test.data(), n)) return;
  const Cloud before = side.probes;
  side.probes.reshape(1, before.count() + 1);
  side.probes.place(0, before, 0, before.count());
  side.probes.points[0][before.count()] = x;
  side.probes.weights.back() = weightless * mass;
  side.tests.push_back(test);
  for (std::vector<double>& each : side.tests) each.push_back(0.0);
  side.tests.back().back() = size / (weightless * mass);
}

struct Box {
  std::vector<Side> sides;
  Cloud cloud;
  double mass = 0.0;
};

class Boxes {
 public:
  Boxes(Cloud base, const std::vector<const Source*>& sources, int nodes, bool probed,
        Workers& workers)
      : base_(std::move(base)),
        sources_(sources),
        nodes_(nodes),
        probed_(probed),
        workers_(workers) {
    std::vector<Side> sides;
    for (const Source* source : sources) {
      const PointLaw& law = points_of(*source);
      std::vector<Index> order(law.count());
      std::iota(order.begin(), order.end(), 0);
      std::ranges::sort(order, {}, [&](Index p) { return law.points()[0][p]; });
      std::erase_if(order, [&](Index p) { return law.weights()[p] == 0.0; });
      Cloud& sorted = sorted_.emplace_back();
      sorted.reshape(1, std::ssize(order));
      for (Index p = 0; p < sorted.count(); ++p) {
        sorted.points[0][p] = law.points()[0][order[p]];
        sorted.weights[p] = law.weights()[order[p]];
      }
      sides.push_back(side(std::ssize(sides), 0, sorted.count()));
    }
    boxes_.push_back(box(sides));
    fresh_ = {0};
  }

  [[nodiscard]] Index count() const { return std::ssize(boxes_); }

  // Cuts up to `most` boxes, those with the largest mass * measure, across that side.
  bool cut(Index most, double Side::* measure) {
    const auto score = [&](Index b) {
      double top = 0.0;
      for (const Side& s : boxes_[b].sides) top = std::max(top, s.width > 0.0 ? s.*measure : 0.0);
      return boxes_[b].mass * top;
    };
    std::vector<std::pair<double, Index>> ranked(count());
    for (Index b = 0; b < count(); ++b) ranked[b] = {-score(b), b};
    std::ranges::sort(ranked);
    for (const auto& [negated, b] : std::span(ranked).first(std::min(most, count()))) {
      // Few boxes at a time, so that the cuts can home in on a jump.
      const bool is_enough = count() > std::ssize(ranked) * 33 / 32;
      if (!(negated < 0.0) || (is_enough && negated > 0.1 * ranked[0].first)) break;
      std::vector<Side> sides = boxes_[b].sides;
      const auto along = std::ranges::max_element(
          sides, {}, [&](const Side& s) { return s.width > 0.0 ? s.*measure : 0.0; });
      const Index s = along - sides.begin();
      const double* x = sorted_[s].points[0];
      const Index begin = along->begin;
      const Index end = along->end;
      const Index half = std::lower_bound(x + begin + 1, x + end - 1, along->middle) - x;
      *along = side(s, begin, half);
      boxes_[b] = box(sides);
      *along = side(s, half, end);
      boxes_.push_back(box(sides));
      fresh_.insert(fresh_.end(), {b, count() - 1});
    }
    return count() > std::ssize(ranked);
  }

  // Follows the paths of the boxes that are new, to find their roughness.
  void follow(double start, const std::vector<double>& times, Mover& mover, double courant) {
    std::ranges::sort(fresh_);
    fresh_.erase(std::unique(fresh_.begin(), fresh_.end()), fresh_.end());
    Cloud paths = joined(fresh_);
    const bool first = variances_.size() == 0;
    if (first) variances_.zero(std::ssize(times), paths.variables());
    for (Index k = 0; k < std::ssize(times); start = times[k++]) {
      mover.drift(paths, start, times[k] - start, courant);
      if (!is_bounded(paths)) break;
      if (first) {
        const PointLaw law(paths.points, paths.weights);
        for (int i = 0; i < law.size(); ++i) variances_[k][i] = law.covariance(i, i);
      }
      Index at = 0;
      for (const Index b : fresh_) {
        for (Index i = 0; i < paths.variables(); ++i) {
          if (variances_[k][i] > 0.0) judge(boxes_[b], paths.points[i] + at, variances_[k][i]);
        }
        at += boxes_[b].cloud.count();
      }
    }
    fresh_.clear();
  }

  [[nodiscard]] Cloud all() {
    for (Box& each : boxes_) {
      for (Side& side : each.sides) side.probes = side.rule;
      each = box(each.sides);
    }
    std::vector<Index> every(count());
    std::iota(every.begin(), every.end(), 0);
    return joined(every);
  }

 private:
  Side side(Index source, Index begin, Index end) {
    const double* w = sorted_[source].weights.data() + begin;
    const double* x = sorted_[source].points[0] + begin;
    lanczos_.run(x, w, end - begin, nodes_);
    workers_.charge(5000 + static_cast<double>((end - begin) * nodes_ * (8 + nodes_)));
    const Rule& rule = lanczos_.rule();
    const Index n = lanczos_.size();
    const double mass = std::reduce(w, w + end - begin);
    Side result{begin, end, {}, {}, {{}}, weighted_mean(x, w, end - begin, mass)};
    result.rule.reshape(1, n);
    for (Index j = 0; j < n; ++j) {
      result.rule.points[0][j] = std::clamp(rule.nodes[j], x[0], x[end - begin - 1]);
      result.rule.weights[j] = mass * rule.weights[j];
      const double lead = lanczos_.eigenvectors()[0][j];
      result.tests[0].push_back(lead != 0.0 ? lanczos_.eigenvectors()[n - 1][j] / lead : 0.0);
    }
    result.probes = result.rule;
    if (n == nodes_ && end - begin > n) {
      for (const Index way : {1, -1}) {
        const double outer = rule.weights[way > 0 ? 0 : n - 1];
        Index p = way > 0 ? 0 : end - begin - 1;
        double passed = w[p];
        while (passed < 1e-3 * outer * mass) {
          p += way;
          passed += w[p];
        }
        if (probed_) add_probe(result, x[p], outer);
      }
      result.width = kernels().cross_moment(w, x, result.middle, x, result.middle, end - begin) /
                     mass / sources_[source]->law->covariance(0, 0);
    }
    return result;
  }

  [[nodiscard]] Box box(const std::vector<Side>& sides) const {
    Box result{sides, base_};
    for (Index s = 0; s < std::ssize(sides); ++s) {
      result.sides[s].roughness = 0.0;
      result.cloud = tensor(result.cloud, sides[s].probes, sources_[s]->loadings);
    }
    result.mass = std::reduce(result.cloud.weights.begin(), result.cloud.weights.end());
    return result;
  }

  void judge(Box& box, const double* values, double variance) const {
    Index stride = base_.count();
    for (Side& side : box.sides) {
      for (const std::vector<double>& test : side.tests) {
        double coefficient = 0.0;
        for (Index p = 0; p < box.cloud.count();) {
          for (const double factor : test) {
            for (const Index end = p + stride; p < end; ++p) {
              coefficient += box.cloud.weights[p] * factor * (values[p] - values[0]);
            }
          }
        }
        side.roughness = std::max(side.roughness, std::pow(coefficient / box.mass, 2) / variance);
      }
      stride *= side.probes.count();
    }
  }

  [[nodiscard]] Cloud joined(const std::vector<Index>& members) const {
    Index total = 0;
    for (const Index b : members) total += boxes_[b].cloud.count();
    Cloud result;
    result.reshape(base_.variables(), total);
    Index at = 0;
    for (const Index b : members) {
      result.place(at, boxes_[b].cloud, 0, boxes_[b].cloud.count());
      at += boxes_[b].cloud.count();
    }
    return result;
  }

  Cloud base_;
  std::vector<const Source*> sources_;
  int nodes_;
  bool probed_;
  Workers& workers_;
  std::vector<Cloud> sorted_;
  std::vector<Box> boxes_;
  std::vector<Index> fresh_;
  Matrix variances_;  // of each variable at each time
  Lanczos lanczos_;
};

}  // namespace

Cloud box_rule(Cloud base, const std::vector<const Source*>& scalars, const BoxSettings& settings,
               const std::vector<double>& times, Mover& mover, Workers& workers) {
  const auto [nodes, cells, courant, start] = settings;
  const bool adaptive = !times.empty();
  Boxes boxes(std::move(base), scalars, nodes, adaptive && scalars.size() <= 3, workers);
  const auto refine = [&](Index target, double Side::* measure) {
    return boxes.count() < target &&
           boxes.cut(std::min(target - boxes.count(), (boxes.count() + 3) / 4), measure);
  };
  if (adaptive) boxes.follow(start, times, mover, courant);
  while (refine(adaptive ? cells / 2 : cells, &Side::width)) workers.charge(1e4);
  while (adaptive && boxes.count() < cells) {
    boxes.follow(start, times, mover, courant);
    if (!refine(cells, &Side::roughness) && !refine(cells, &Side::width)) break;
  }
  return boxes.all();
}

}  // namespace dgpc::detail
