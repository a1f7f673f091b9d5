#include "sampling/ledger.hpp"

#include <numeric>
#include <ranges>

#include "sampling/fluxes.hpp"

namespace dgpc::detail {
namespace {

// Paths that shed less than this share of the most that any does are pooled, and a few of them,
// drawn at random, stand for all. Only the place of the weight depends on that.
constexpr double kPooledShare = 0.2;
// With fewer paths in a group than this for each moment, calibration would seldom succeed.
constexpr Index kPathsForEachMoment = 8;

}  // namespace

Ledger::Page::Page(const Equations& equations)
    : rests(equations.absorbing(), Matrix(equations.size(), kLanes)),
      held(equations.absorbing(), kLanes),
      places(2, equations.size()),
      watched(equations.graph, equations.size(), equations.watched) {}

Ledger::Ledger(const Equations& equations, Layout layout, const std::vector<double>& mesh,
               const std::vector<Index>& stops, const std::vector<bool>& random)
    : layout_(layout),
      mesh_(mesh),
      stops_(stops),
      random_(random),
      size_(equations.size()),
      watched_(std::ssize(equations.watched)),
      is_calibrated_(layout.kept < layout.per_group ||
                     (layout.slots > 1 && size_ > 1 && size_ <= kMostCalibrated &&
                      layout.kept >= kPathsForEachMoment * calibrated_moments(size_))),
      clouds_(stops.size()),
      sums_(stops.size(), Matrix(watched_ > 0 ? kReplicates : 0, Tally::kSums * watched_)),
      losses_(kReplicates, (layout.slots - 1) * (std::ssize(mesh) - 1)),
      masses_(entry(kReplicates, 0, 0)),
      moments_(is_calibrated_ ? masses_.size() : 0) {
  for (Cloud& cloud : clouds_) cloud.reshape(size_, layout.count());
}

template <class Visit>
void Ledger::for_each_group(const Page& page, const Visit& visit) const {
  for (Index from = 0, count = 0; from < kLanes; from += count) {
    count = std::min(kLanes - from, layout_.per_group - layout_.member(page.first + from));
    visit(layout_.group(page.first + from), from, count);
  }
}

void Ledger::open(Page& page, Index first, Index sign, std::uint64_t key) {
  page.first = first;
  page.sign = sign;
  page.step = page.stop = 0;
  page.key = hashed(key, sign);
  std::fill_n(page.held.data(), page.held.size(), 0.0);
}

// The page's two places replace the path's point with the chance of their share in its weight.
void Ledger::hold(Page& page, int boundary, Index lane, double weight, double second_share) const {
  double& held = page.held[boundary][lane];
  held += weight;
  page.key = hashed(page.key, 0);
  const double drawn = uniform_from(page.key) * held;
  if (drawn > weight) return;
  const double* point = page.places[drawn < second_share * weight ? 1 : 0];
  for (Index i = 0; i < size_; ++i) page.rests[boundary][i][lane] = point[i];
}

void Ledger::deposit(Page& page, int boundary, Index lane, const double* point, double weight) {
  if (!(weight > 0.0)) return;
  std::copy_n(point, size_, page.places[0]);
  hold(page, boundary, lane, weight, 0.0);
  const Index at = entry(layout_.group(page.first + lane), page.stop, 1 + boundary);
  if (is_calibrated_) moments_[at].add(point, size_, weight);
}

void Ledger::note(Page& page, const Absorber& absorber) {
  const Index steps = std::ssize(mesh_) - 1;
  for (int b = 0; b < absorber.boundaries(); ++b) {
    const double* shed = absorber.shed(b);
    if (shed == nullptr) continue;
    for_each_group(page, [&](Index group, Index from, Index count) {
      const double mass = std::reduce(shed + from, shed + from + count);
      if (!(mass > 0.0)) return;
      // What is absorbed all at once has no rate.
      if (!absorber.is_sudden()) losses_[group][b * steps + page.step] += mass;
      shed_in_group(page, absorber, b, from, count);
    });
  }
}

void Ledger::shed_in_group(Page& page, const Absorber& absorber, int boundary, Index from,
                           Index count) {
  const double* shed = absorber.shed(boundary);
  const Index at = entry(layout_.group(page.first + from), page.stop, 1 + boundary);
  const auto place = [&](Index lane, double weight) {
    const double share = absorber.locate(boundary, lane, page.places[0], page.places[1]);
    hold(page, boundary, lane, weight, share);
    page.work += 30 + 4.0 * static_cast<double>(size_);
    if (!is_calibrated_) return;
    moments_[at].add(page.places[0], size_, weight * (1 - share));
    if (share > 0) moments_[at].add(page.places[1], size_, weight * share);
    page.work += static_cast<double>(size_ * size_);
  };
  const double least = kPooledShare * kernels().range(shed + from, count).high;
  std::array<Index, kLanes> large;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  Lanes pooled;                     // the running sum of the others
  Index found = 0;
  double pool = 0.0;
  for (Index p = 0; p < count; ++p) {
    const bool is_large = shed[from + p] > least;
    large[found] = from + p;
    found += is_large ? 1 : 0;
    pooled[p] = pool += is_large ? 0.0 : shed[from + p];
  }
  for (Index k = 0; k < found; ++k) place(large[k], shed[large[k]]);
  if (!(pool > 0.0)) return;
  const auto draws = static_cast<Index>(std::ceil(pool / least));
  const double each = pool / static_cast<double>(draws);
  const double offset = uniform_from(hashed(page.key, 1));
  for (Index k = 0, p = 0; k < draws; ++k) {
    const double mark = std::min((static_cast<double>(k) + offset) * each, pool);
    while (pooled[p] < mark || pooled[p] == 0.0) ++p;
    place(from + p, each);
  }
}

void Ledger::record(Page& page, const Matrix& block, const double* alive) {
  record_slot(page, 0, block, alive);
  for (Index b = 0; b < page.held.rows(); ++b) {
    // A point without weight still has to be a sensible one.
    for (Index i = 0; i < size_; ++i) {
      double* x = page.rests[b][i];
      for (Index p = 0; p < kLanes; ++p) x[p] = page.held[b][p] > 0.0 ? x[p] : block[i][p];
    }
    record_slot(page, 1 + b, page.rests[b], page.held[b]);
  }
  ++page.stop;
}

void Ledger::record_slot(Page& page, Index slot, const Matrix& points, const double* weights) {
  const Index stop = page.stop;
  const double* values =
      watched_ > 0 ? page.watched(points.data(), kLanes, mesh_[stops_[stop]]) : nullptr;
  page.work += kLanes * (page.watched.cost() + static_cast<double>(watched_ + size_));
  for_each_group(page, [&](Index group, Index from, Index count) {
    if (layout_.member(page.first + from) < layout_.kept) {
      const Index to = layout_.place(page.first + from, page.sign, slot);
      Cloud& cloud = clouds_[stop];
      for (Index i = 0; i < size_; ++i) std::copy_n(points[i] + from, count, cloud.points[i] + to);
      std::copy_n(weights + from, count, cloud.weights.data() + to);
    }
    if (!sums()) return;
    masses_[entry(group, stop, slot)] += std::reduce(weights + from, weights + from + count);
    if (slot == 0 && layout_.kept < layout_.per_group) {
      moments_[entry(group, stop, 0)].add(points, weights, from, count);
      page.work += 0.3 * static_cast<double>(count * calibrated_moments(size_));
    }
    for (Index k = 0; k < watched_; ++k) {
      double sum = 0.0;
      double size = 0.0;
      for (Index p = from; p < from + count; ++p) {
        const double term = weights[p] > 0.0 ? weights[p] * values[k * kLanes + p] : 0.0;
        sum += term;
        size += std::abs(term);
      }
      double* pair = sums_[stop][group] + k * Tally::kSums + (slot > 0 ? Tally::kAbsorbedSum : 0);
      pair[0] += sum;
      pair[1] += size;
    }
  });
}

// Gives the kept points of one group and slot the mass and the moments of all. It returns its work.
double Ledger::settle(Cloud& cloud, Index group, Index stop, Index slot) {
  const Index at = entry(group, stop, slot);
  Moments& moments = moments_[at];
  if (slot > 0 && stop > 0) moments.add(moments_[entry(group, stop - 1, slot)]);
  if (!(moments.mass() > 0.0)) return 0.0;
  const Index first = layout_.start(group, slot);
  const Index count = layout_.signs * layout_.kept;
  double* weights = cloud.weights.data() + first;
  const double mass = std::reduce(weights, weights + count);
  if (mass > 0.0) {
    for (Index p = 0; p < count; ++p) weights[p] = weights[p] / mass * masses_[at];
    return calibrate(cloud.points, cloud.weights.data(), first, count, moments);
  }
  for (Index i = 0; i < size_; ++i) cloud.points[i][first] = moments.mean(i);
  weights[0] = masses_[at];
  return 0.0;
}

// Blocks take different substeps, which must not give a variance to a variable that is not random.
void Ledger::even_out(Cloud& cloud) const {
  const Index count = layout_.signs * layout_.kept;
  for (Index i = 0; i < size_; ++i) {
    if (random_[i]) continue;
    double* x = cloud.points[i];
    const double* weights = cloud.weights.data();
    double centre = 0.0;
    double sum = 0.0;
    double mass = 0.0;
    for (Index group = 0; group < kReplicates; ++group) {
      const Index first = layout_.start(group, 0);
      for (Index p = first; p < first + count; ++p) {
        if (mass == 0.0) centre = x[p];
        sum += weights[p] * (x[p] - centre);
        mass += weights[p];
      }
    }
    for (Index group = 0; group < kReplicates && mass > 0.0; ++group) {
      std::fill_n(x + layout_.start(group, 0), count, centre + sum / mass);
    }
  }
}

LawPointer Ledger::close(Index stop, Workers& workers,
                         const std::function<void(const Cloud&)>& look) {
  Cloud& cloud = clouds_[stop];
  if (is_calibrated_) {
    std::vector<double> works(kReplicates * layout_.slots);
    workers.run(std::ssize(works), static_cast<double>(layout_.count()), [&](Index k, int) {
      works[k] = settle(cloud, k / layout_.slots, stop, k % layout_.slots);
    });
    workers.charge(std::accumulate(works.begin(), works.end(), 0.0));
  }
  const double total = std::accumulate(cloud.weights.begin(), cloud.weights.end(), 0.0);
  scale(cloud.weights.data(), 1 / total, cloud.count());
  even_out(cloud);

  Tally tally{{}, {}, std::move(sums_[stop])};
  scale(tally.sums.data(), kReplicates / total, tally.sums.size());
  if (layout_.slots == 1) {
    look(cloud);
  } else {
    const Index count = layout_.signs * layout_.kept;
    Buffer weights(cloud.count());
    for (Index k = 0; k < kReplicates * layout_.slots; ++k) {
      const auto fate = static_cast<int>(k % layout_.slots) - 1;
      tally.fates.insert(tally.fates.end(), count, fate);
      if (fate == kAlive) std::copy_n(&cloud.weights[k * count], count, &weights[k * count]);
    }
    std::swap(weights, cloud.weights);
    look(cloud);
    std::swap(weights, cloud.weights);
    tally.fluxes = Matrix(kReplicates, layout_.slots - 1);
    if (stop + 1 == std::ssize(stops_)) {
      tally.losses = losses_;
      scale(tally.losses.data(), kReplicates / total, losses_.size());
    }
    // Nothing is absorbed at the very start, if that is a single point.
    const auto varies = [&](Index i) {
      const auto [low, high] = kernels().range(cloud.points[i], cloud.count());
      return low < high;
    };
    if (stops_[stop] > 0 || std::ranges::any_of(std::views::iota(Index{0}, size_), varies)) {
      find_fluxes(losses_, kReplicates / total, mesh_, stops_[stop], tally.fluxes);
    }
  }
  return std::make_shared<const PointLaw>(std::move(cloud.points), std::move(cloud.weights),
                                          std::move(tally));
}

}  // namespace dgpc::detail
