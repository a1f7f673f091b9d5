#include "plane/plane_engine.hpp"

#include <cmath>

#include "graph/forcing.hpp"
#include "plane/sheet.hpp"

namespace dgpc::detail {
namespace {

class PlaneEngine final : public Engine {
 public:
  PlaneEngine(const Setup& setup, const FokkerPlanck& method, States states,
              std::vector<double> times)
      : Engine(setup),
        times_(std::move(times)),
        states_(states),
        tolerance_(plane::Fineness(method.resolution, method.moments).tolerance),
        fields_(equations_, states, watch_.arguments(), workers_),
        slices_(all_slices(setup.inputs, states, method.nodes, 8 * method.resolution)) {
    watch_.forgive_roots_in_noise();
    sheets_.reserve(slices_.size());
    for (Slice& slice : slices_) {
      sheets_.emplace_back(fields_, workers_, std::move(slice.start),
                           plane::Fineness(method.resolution, method.moments));
    }
  }

  void advance(double t) override {
    if (std::isinf(t)) {
      throw SolverError("a grid in two states needs a finite time; solve to a late one instead");
    }
    std::vector<double> ahead{time_};
    for (const double later : times_) {
      if (later > ahead.back() && std::isfinite(later)) ahead.push_back(later);
    }
    if (t > time_ && (ahead.size() < 2 || ahead[1] != t)) {
      throw ModelError("a grid in two states goes only to the times that it was given, in order");
    }
    for (int k = 0; t > time_ && k < count_of(sheets_); ++k) {
      std::vector<double> known = slices_[k].values;
      fields_.hold(known);
      for (const int state : states_) known[state] = NAN;
      sheets_[k].advance(ahead, [&](double from, double to) {
        return fields_.autonomous() ? std::vector{from, to}
                                    : landmarks(equations_, known, from, to);
      });
    }
    time_ = t;
    observe();
  }

  [[nodiscard]] LawPointer law() const override {
    Buffer weights;
    for (int k = 0; k < count_of(sheets_); ++k) {
      for (const double w : sheets_[k].law().weights) weights.push_back(slices_[k].weight * w);
    }
    Matrix points(equations_.size(), std::ssize(weights));
    Index p = 0;
    for (int k = 0; k < count_of(sheets_); ++k) {
      for (const Pair& place : sheets_[k].law().places) {
        for (int i = 0; i < equations_.size(); ++i) points[i][p] = slices_[k].values[i];
        for (int a = 0; a < 2; ++a) points[states_[a]][p] = place[a];
        ++p;
      }
    }
    return std::make_shared<PointLaw>(std::move(points), std::move(weights));
  }

  [[nodiscard]] double blind() const override {
    double worst = 0.0;
    for (const plane::Sheet& sheet : sheets_) worst = std::max(worst, sheet.doubt());
    // Two resolutions can agree by luck, but hardly do better than their own tolerances.
    return worst + tolerance_;
  }

 private:
  // Shows the watch the law of each guarded argument, without the ripples in its tails.
  void observe() {
    const int guards = count_of(watch_.arguments());
    std::vector<std::vector<double>> values(guards);
    std::vector<double> weights;
    for (int k = 0; guards > 0 && k < count_of(sheets_); ++k) {
      const Masses& law = sheets_[k].law();
      fields_.hold(slices_[k].values);
      const Matrix rows = fields_.guarded(law.places, time_);
      for (int i = 0; i < count_of(law.weights); ++i) {
        if (std::abs(law.weights[i]) < 0.01 * tolerance_) continue;
        weights.push_back(slices_[k].weight * law.weights[i]);
        // A node on the edge of a domain is inside it.
        for (int g = 0; g < guards; ++g) {
          values[g].push_back(rows[g][i] == 0.0 ? kDomainFloor : rows[g][i]);
        }
      }
    }
    for (int g = 0; g < guards; ++g) {
      watch_.observe(g, values[g].data(), weights.data(), std::ssize(weights), time_);
    }
  }

  std::vector<double> times_;
  States states_;
  double tolerance_;
  plane::Fields fields_;
  std::vector<Slice> slices_;
  std::vector<plane::Sheet> sheets_;
};

}  // namespace

std::unique_ptr<Engine> make_plane_engine(const Setup& setup, const FokkerPlanck& method,
                                          States states, const std::vector<double>& times) {
  return std::make_unique<PlaneEngine>(setup, method, states, times);
}

}  // namespace dgpc::detail
