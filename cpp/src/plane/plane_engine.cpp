#include "plane/plane_engine.hpp"

#include <cmath>
#include <utility>

#include "graph/forcing.hpp"
#include "plane/sheet.hpp"

namespace dgpc::detail {
namespace {

// The source of a law that is being continued, if some of it may have been absorbed.
const PointLaw* stopped_law(const Source& source) {
  const auto* law = dynamic_cast<const PointLaw*>(source.law.get());
  return law != nullptr && !law->tally().fates.empty() ? law : nullptr;
}

// Adds one more variable, which is one more than the fate. Each slice then has one fate.
Inputs with_fates(Inputs inputs) {
  const int variable = count_of(inputs.offset);
  inputs.offset.push_back(0.0);
  for (Source& source : inputs.sources) {
    const PointLaw* law = stopped_law(source);
    if (law == nullptr) continue;
    Matrix points = law->points();
    points.reshape(law->size() + 1, law->count());
    for (Index p = 0; p < law->count(); ++p) points[law->size()][p] = law->tally().fates[p] + 1;
    source.loadings.push_back({variable, law->size(), 1.0});
    source.law = std::make_shared<PointLaw>(std::move(points), law->weights());
  }
  return inputs;
}

// Whether the states start from continuous laws, which come as fine rules, or from an earlier grid.
bool starts_from_density(const Inputs& inputs, States states) {
  return std::ranges::all_of(inputs.sources, [&](const Source& source) {
    const PointLaw& law = points_of(source);
    const bool feeds_states = std::ranges::any_of(source.loadings, [&](const Loading& loading) {
      return loading.variable == states[0] || loading.variable == states[1];
    });
    const bool is_fine =
        law.size() == 1 ? law.count() >= 512 : std::ranges::min(law.weights()) <= 0;
    return !feeds_states || is_fine || law.count() < 12;
  });
}

class PlaneEngine final : public Engine {
 public:
  PlaneEngine(const Setup& setup, const FokkerPlanck& method, States states,
              const std::vector<double>& times, double faint)
      : Engine(setup),
        faint_(faint),
        times_{time_},
        states_(states),
        fineness_(method.resolution, method.moments),
        block_(equations_.size(), states, workers_),
        fields_(equations_, block_, watch_.arguments()),
        payoffs_(equations_, block_),
        slices_(all_slices(with_fates(setup.inputs), states, method.nodes, 8 * method.resolution)) {
    watch_.forgive_roots_in_noise();
    for (const double t : times) {
      if (t > times_.back() && times_.back() < kForever) times_.push_back(std::min(t, kForever));
    }
    const bool is_density = starts_from_density(setup.inputs, states);
    for (Slice& slice : slices_) laws_.push_back({first_law(slice, is_density)});
    for (const Source& source : setup.inputs.sources) {
      if (const PointLaw* law = stopped_law(source)) first_fluxes_ = averaged(law->tally().fluxes);
    }
    first_fluxes_.resize(equations_.absorbing());
  }

  void advance(double t) override {
    if (t > time_ &&
        (done_ + 1 == count_of(times_) || times_[done_ + 1] != std::min(t, kForever))) {
      throw ModelError("a grid in two states goes only to the times that it was given, in order");
    }
    for (int k = 0; t > time_ && k < count_of(slices_); ++k) {
      if (done_ == 0) solve(k);
      laws_[k][done_] = {};
    }
    done_ += t > time_ ? 1 : 0;
    time_ = t;
    observe();
  }

  [[nodiscard]] LawPointer law() const override {
    Buffer weights;
    Tally tally{
        {}, Matrix(1, equations_.absorbing()), Matrix(1, Index{Tally::kSums} * payoffs_.size())};
    std::vector<std::pair<int, std::vector<Pair>>> parts;
    for (int k = 0; k < count_of(slices_); ++k) {
      const plane::Snapshot& law = laws_[k][done_];
      const double share = slices_[k].weight;
      for (const plane::Patch& patch : law.patches) {
        for (const double w : patch.weights) weights.push_back(share * w);
        if (equations_.absorbing() > 0) tally.fates.resize(weights.size(), patch.fate);
        parts.emplace_back(k, patch.layout->places());
      }
      for (int i = 0; i < count_of(law.fluxes); ++i) tally.fluxes[0][i] += share * law.fluxes[i];
      for (int i = 0; i < count_of(law.sums); ++i) tally.sums[0][i] += share * law.sums[i];
    }
    if (done_ == 0) std::ranges::copy(first_fluxes_, tally.fluxes.data());
    Matrix points(equations_.size(), std::ssize(weights));
    Index p = 0;
    for (const auto& [k, places] : parts) {
      for (int i = 0; i < equations_.size(); ++i) {
        std::fill_n(points[i] + p, places.size(), slices_[k].values[i]);
      }
      for (const Pair& place : places) {
        for (int a = 0; a < 2; ++a) points[states_[a]][p] = place[a];
        ++p;
      }
    }
    return std::make_shared<PointLaw>(std::move(points), std::move(weights), std::move(tally));
  }

  [[nodiscard]] double blind() const override {
    // Two resolutions can agree by luck, but hardly do better than their own tolerances.
    return doubt_ + fineness_.tolerance;
  }

 private:
  void hold(const Slice& slice) {
    block_.hold(slice.values);
    fields_.frame().fix(times_[0]);
  }

  // What starts at or past a boundary that absorbs is absorbed at once.
  plane::Snapshot first_law(Slice& slice, bool is_density) {
    const int fate = static_cast<int>(slice.values.back()) - 1;
    slice.values.pop_back();
    hold(slice);
    plane::Patches patches = plane::recognised(std::exchange(slice.start, {}), fate, is_density);
    for (int edge = 0; edge < 4; ++edge) {
      const std::optional<plane::Fence>& fence = fields_.frame().fence(edge / 2, edge % 2);
      if (!fence || !fence->absorbs) continue;
      patches = plane::cut_at(patches, edge / 2, edge % 2, fence->level, fence->number);
    }
    std::vector<double> sums = payoffs_.sums(patches, time_);
    return {std::move(patches), {}, std::move(sums)};
  }

  void solve(int k) {
    hold(slices_[k]);
    const plane::Patches start = laws_[k][0].patches;
    if (std::ranges::count(start, kAlive, &plane::Patch::fate) == 0) {
      for (int i = 1; i < count_of(times_); ++i) {
        laws_[k].push_back({start, {}, payoffs_.sums(start, times_[i])});
      }
      return;
    }
    std::vector<double> known = slices_[k].values;
    for (const int state : states_) known[state] = NAN;
    const plane::Landmarks stops = [&](double from, double to) {
      return fields_.autonomous() ? std::vector{from, to} : landmarks(equations_, known, from, to);
    };
    const auto limit = std::ranges::find(times_, kForever);
    if (limit != times_.end() && (!fields_.autonomous() || equations_.absorbing() > 0)) {
      throw SolverError("with forcing or absorption, a grid in two states needs a finite time");
    }
    for (const std::vector<double>& times :
         {std::vector(times_.begin(), limit), std::vector{times_[0], kForever}}) {
      if (times.size() < 2 || laws_[k].size() == times_.size()) continue;
      hold(slices_[k]);
      plane::Sheet sheet =
          solve_sheet({fields_, payoffs_, workers_, faint_}, start, times, stops, fineness_);
      doubt_ = std::max(doubt_, sheet.doubt);
      std::ranges::move(sheet.laws, std::back_inserter(laws_[k]));
    }
  }

  // Shows the watch the law of each guarded argument, without the ripples in its tails.
  void observe() {
    const int guards = count_of(watch_.arguments());
    std::vector<std::vector<double>> values(guards);
    std::vector<double> weights;
    for (int k = 0; guards > 0 && k < count_of(slices_); ++k) {
      const Masses law = plane::living(laws_[k][done_].patches);
      block_.hold(slices_[k].values);
      const Matrix rows = fields_.guarded(law.places, time_);
      for (int i = 0; i < count_of(law.weights); ++i) {
        if (std::abs(law.weights[i]) < 0.01 * fineness_.tolerance) continue;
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

  double faint_;
  std::vector<double> times_;  // with the start
  States states_;
  plane::Fineness fineness_;
  plane::Block block_;
  plane::Fields fields_;
  plane::Payoffs payoffs_;
  std::vector<Slice> slices_;
  // For each slice, the law at each time. The first advance computes them all.
  std::vector<std::vector<plane::Snapshot>> laws_;
  std::vector<double> first_fluxes_;
  int done_ = 0;
  double doubt_ = 0.0;
};

}  // namespace

std::string plane_obstacle(Equations equations, States states) {
  Graph& graph = equations.graph;
  const auto is_state = [&](int i) { return i == states[0] || i == states[1]; };
  for (const Boundary& boundary : equations.boundaries) {
    const std::string name = "the boundary " + boundary.name;
    if (!is_state(boundary.state)) return name + " is on a state that the noise does not reach";
    for (const int id : graph.reachable({boundary.level})) {
      if (graph[id].timed && graph.jumps(id)) return name + " may jump";
    }
    for (const Boundary& other : equations.boundaries) {
      const bool is_beside = other.state == boundary.state && other.upper == boundary.upper;
      if (&other != &boundary && is_beside && graph[boundary.level].timed) {
        return name + " moves beside another on the same side";
      }
    }
  }
  for (const int root : equations.watched) {
    for (const int id : plane::switches_of(graph, root)) {
      if (std::ranges::none_of(graph.variables_in({id}), is_state)) {
        return "an expression in expect has a kink or a jump in the parameters alone";
      }
    }
  }
  return "";
}

std::unique_ptr<Engine> make_plane_engine(const Setup& setup, const FokkerPlanck& method,
                                          States states, const std::vector<double>& times,
                                          double faint) {
  return std::make_unique<PlaneEngine>(setup, method, states, times, faint);
}

}  // namespace dgpc::detail
