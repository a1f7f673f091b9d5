#include "sampling/heirs.hpp"

#include <utility>

namespace dgpc::detail {
namespace {

// In the law of the survivors, the absorbed points keep their places and less weight than this.
constexpr double kMereTrace = 1e-80;

}  // namespace

std::optional<Heirs> Heirs::of(const Inputs& inputs, Layout layout, std::uint64_t seed) {
  if (inputs.time == 0.0 || inputs.sources.size() != 1) return std::nullopt;
  const PointLaw& law = points_of(inputs.sources[0]);
  layout.kept = layout.per_group;
  layout.slots = 1;
  if (law.count() % layout.count() != 0) return std::nullopt;
  layout.slots = law.count() / layout.count();
  const Index run = layout.signs * layout.kept;
  for (Index p = 0; p < law.count() && layout.slots > 1; ++p) {
    const bool is_alive = law.tally().is_alive(p);
    const bool fits =
        p / run % layout.slots == 0 ? is_alive : !is_alive || law.weights()[p] < kMereTrace;
    if (!fits) return std::nullopt;
  }
  return Heirs(inputs.sources[0].law, layout, seed);
}

Heirs::Heirs(LawPointer law, Layout earlier, std::uint64_t seed)
    : law_(std::move(law)), earlier_(earlier) {
  // Two scramblings of one Sobol sequence are far from independent, unless one is shuffled.
  for (Index i = 0; i < earlier.per_group; ++i) {
    shuffle_.push_back(i);
    std::swap(shuffle_[i], shuffle_[hashed(seed, i) % (i + 1)]);
  }
}

Index Heirs::point(Index path, Index sign, Index slot) const {
  const Index member = earlier_.member(path);
  return earlier_.place(path - member + shuffle_[member], sign, slot);
}

std::pair<Index, double> Heirs::survivor(Index path, Index sign) const {
  const auto& law = static_cast<const PointLaw&>(*law_);
  Index chosen = point(path, sign, 0);
  double total = 0.0;
  for (Index slot = 0; slot < slots(); ++slot) {
    const Index p = point(path, sign, slot);
    if (!law.tally().is_alive(p)) continue;
    total += law.weights()[p];
    if (law.weights()[p] > law.weights()[chosen]) chosen = p;
  }
  return {chosen, total};
}

}  // namespace dgpc::detail
