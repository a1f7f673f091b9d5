#include "cubature/boxes.hpp"

#include <numeric>
#include <span>

#include "cubature/sides.hpp"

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

// The paths that guide the cuts have one accuracy, so that runs which differ only in theirs share
// their boxes, and comparing them shows the error of the steps alone.
constexpr double kScoutingCourant = 0.7;

struct Box {
  std::vector<Side> sides;
  Cloud cloud;
  double mass = 0.0;
};

class Boxes {
 public:
  Boxes(Cloud base, const std::vector<const Source*>& sources, int nodes, bool probed,
        Workers& workers)
      : base_(std::move(base)), sources_(sources), workers_(workers) {
    std::vector<Side> sides;
    for (const Source* source : sources) {
      SideMaker& maker = makers_.emplace_back(*source, nodes, probed);
      sides.push_back(maker(0, maker.count(), workers));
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
      SideMaker& maker = makers_[along - sides.begin()];
      const Index half = along->half;
      const Index end = along->end;
      *along = maker(along->begin, half, workers_);
      boxes_[b] = box(sides);
      *along = maker(half, end, workers_);
      boxes_.push_back(box(sides));
      fresh_.insert(fresh_.end(), {b, count() - 1});
    }
    return count() > std::ssize(ranked);
  }

  // Follows the paths of the boxes that are new, to find their roughness.
  void follow(double start, const std::vector<double>& times, Mover& mover) {
    if (has_run_away_) return;  // so will the run itself, which then says where
    std::ranges::sort(fresh_);
    fresh_.erase(std::unique(fresh_.begin(), fresh_.end()), fresh_.end());
    Cloud paths = joined(fresh_);
    Stretches stretches{times.back() - start, false};
    const bool first = variances_.size() == 0;
    if (first) variances_ = means_ = Matrix(std::ssize(times), paths.variables());
    for (Index k = 0; k < std::ssize(times); start = times[k++]) {
      mover.follow(paths, start, times[k], kScoutingCourant, stretches);
      has_run_away_ = !is_bounded(paths);
      if (has_run_away_) break;
      for (Index i = 0; i < paths.variables(); ++i) {
        const double* x = paths.points[i];
        const double* w = paths.weights.data();
        if (first) means_[k][i] = weighted_mean(x, w, paths.count(), 1.0);
        // New boxes can show that the first rule missed most of a variance.
        const double part =
            kernels().cross_moment(w, x, means_[k][i], x, means_[k][i], paths.count());
        variances_[k][i] = std::max(variances_[k][i], part);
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
  Workers& workers_;
  std::vector<SideMaker> makers_;
  std::vector<Box> boxes_;
  std::vector<Index> fresh_;
  bool has_run_away_ = false;
  Matrix means_;  // of each variable at each time
  Matrix variances_;
};

}  // namespace

Cloud box_rule(Cloud base, const std::vector<const Source*>& scalars, const BoxSettings& settings,
               const std::vector<double>& times, Mover& mover, Workers& workers) {
  const auto [nodes, cells, start] = settings;
  const bool adaptive = !times.empty();
  Boxes boxes(std::move(base), scalars, nodes, adaptive && scalars.size() <= 3, workers);
  const auto refine = [&](Index target, double Side::* measure) {
    return boxes.count() < target &&
           boxes.cut(std::min(target - boxes.count(), (boxes.count() + 3) / 4), measure);
  };
  const auto refine_by_paths = [&](Index target) {
    while (adaptive && boxes.count() < target) {
      boxes.follow(start, times, mover);
      if (!refine(target, &Side::roughness) && !refine(target, &Side::width)) break;
    }
  };
  // Roughness goes first. Once the other sides were cut, the same cut would be needed in each box.
  refine_by_paths(cells / 3);
  if (adaptive) boxes.follow(start, times, mover);
  while (refine(adaptive ? 2 * cells / 3 : cells, &Side::width)) workers.charge(1e4);
  refine_by_paths(cells);
  return boxes.all();
}

}  // namespace dgpc::detail
