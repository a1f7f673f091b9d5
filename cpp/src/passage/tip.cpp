#include "passage/tip.hpp"

#include <cmath>
#include <numbers>

#include "passage/reduction.hpp"

namespace dgpc::detail::passage {
namespace {

// Smaller powers than this are taken for a slow variation, not for a zero or a pole.
constexpr double kLeastPower = 0.01;

double power_between(double near, double far, double ratio) {
  return near == far ? 0.0 : std::log(std::abs(far / near)) / std::log(ratio);
}

// Whether the coefficients follow powers at this distance, as they do not where their formulas
// cancel or underflow.
bool is_legible(const Probe& probe, double d, bool quiet) {
  const std::array<Local, 4> at{probe(d), probe(1.001 * d), probe(1.001 * 1.001 * d), probe(2 * d)};
  const auto follows = [&](double Local::* part) {
    const double first = power_between(at[0].*part, at[1].*part, 1.001);
    const double second = power_between(at[1].*part, at[2].*part, 1.001);
    const double wide = power_between(at[0].*part, at[3].*part, 2.0);
    return std::abs(first - second) < 1e-4 && std::abs(first - wide) < 0.1;
  };
  const bool has_drift = at[0].drift != 0 || probe(1e6 * d).drift == 0;
  return has_drift && follows(&Local::drift) &&
         (quiet || (at[0].diffusion > 1e-150 && follows(&Local::diffusion)));
}

}  // namespace

Tip Tip::at_point(const Probe& probe, double at, double inward, double length, bool quiet,
                  int level) {
  Tip tip;
  tip.at = at;
  tip.quiet = quiet;
  // A distance that is exactly that of a floating-point number.
  const auto exact = [&](double d) { return std::abs(at + inward * d - at); };
  const double closest = std::min(at == 0 ? 1e-30 * length : 1e-13 * std::abs(at), length / 16);
  const Local first = probe(closest);
  const Local second = probe(4 * closest);
  const double in_drift = power_between(first.drift, second.drift, 4.0);
  const double in_noise = power_between(first.diffusion, second.diffusion, 4.0);
  tip.pull = second.drift;
  tip.has_pole = in_drift < -kLeastPower;
  tip.singular =
      quiet ? first.drift == 0 || std::abs(in_drift) > kLeastPower
            : first.diffusion == 0 || std::abs(in_noise) > kLeastPower ||
                  (tip.has_pole && std::abs(first.drift) * length > 1e-6 * first.diffusion);
  if (!tip.singular) {
    // The solution starts with an error of the square of this share.
    const double share = std::pow(10.0, -4.0 - level);
    double d = share * length;
    Local there = probe(d);
    while (!quiet && d > 16 * closest &&
           std::abs(there.drift) * d + std::abs(there.diffusion - first.diffusion) >
               10 * share * first.diffusion) {
      there = probe(d /= 4);
    }
    d = exact(std::max(d, closest));
    tip.near = tip.next = {d, 0.0, 1.0, std::log(d / there.diffusion)};
    tip.next.distance *= 2;
    tip.next.log_time += std::numbers::ln2;
    return tip;
  }
  // Each level squares the share, so that even an error like a small power of it shows.
  const double share = std::pow(1e-6, std::ldexp(1.0, std::min(level, 3)));
  const double rounding =
      std::abs(at) * std::pow(10.0, -6.0 - std::min(2.0 * level, 3.0 + level / 2.0));
  double d = std::min(std::max(share * length, rounding), length / 64);
  const double widest = std::ldexp(1e-3 * length, -level);
  while (d < widest && !is_legible(probe, d, quiet)) d = std::min(8 * d, widest);
  while (!quiet && d < length / 64 && !(probe(d).diffusion > 1e-150)) d *= 2;
  tip.gap = exact(d);
  tip.noise = 1e-14 * std::abs(at) / tip.gap;
  tip.measure(probe, tip.gap);
  return tip;
}

Tip Tip::at_infinity(const Probe& probe, double at, double distance) {
  Tip tip;
  tip.at = at;
  tip.sense = -1.0;
  tip.singular = true;
  tip.measure(probe, distance);
  return tip;
}

void Tip::measure(const Probe& probe, double distance) {
  const double ratio = sense > 0 ? 2.0 : 0.5;
  const std::array<double, 3> d{distance, ratio * distance, ratio * ratio * distance};
  const std::array<Local, 3> local{probe(d[0]), probe(d[1]), probe(d[2])};
  const auto powers = [&](int k) {
    const double diffusion = local[k].diffusion;
    return Powers{d[k], local[k].drift * d[k] / diffusion,
                  1 - power_between(diffusion, local[k + 1].diffusion, ratio),
                  std::log(d[k] / diffusion)};
  };
  const auto pace = [&](int k) {
    return d[k] / (local[k].diffusion / d[k] + std::abs(local[k].drift));
  };
  near = powers(0);
  next = powers(1);
  pull = local[0].drift;
  dies = pull == 0 || power_between(pull, local[1].drift, ratio) > kLeastPower;
  brief = sense * power_between(pace(0), pace(1), ratio) > 1e-3;
}

double Tip::settled(double at_near, double at_next) const {
  const double size = std::abs(at_near);
  return size < 1e-12 + noise || (size < 1e-3 && size < 0.95 * std::abs(at_next)) ? 0.0 : at_near;
}

bool Tip::attracts() const { return settled(sense - near.push, sense - next.push) > 0; }

bool Tip::keeps(bool is_mirror) const {
  if (sense < 0) return true;
  const bool is_turned_back = is_mirror || (singular && !dies && pull > 0);
  return !is_turned_back || settled(near.power + near.push, next.power + next.push) <= 0;
}

bool Tip::is_mild() const {
  if (quiet || !singular) return !quiet;
  const bool is_integrable = std::abs(near.push) < 0.99 * std::abs(next.push) || near.push == 0;
  return is_integrable && near.power > kLeastPower && (!dies || near.power > 1 - kLeastPower);
}

Slopes Tip::slopes(bool lost, bool at_next) const {
  const Powers& here = at_next ? next : near;
  const auto damping = [&](const Powers& p) { return lost ? 2 * sense - p.push : p.push; };
  // The equation y' = g - c y has a solution that is a power like its source only if this is > 0.
  const auto log_rate = [&](double offset, double factor) {
    const auto rate = [&](const Powers& p) {
      return sense * (offset + factor * p.power) + damping(p);
    };
    return settled(rate(near), rate(next)) > 0 ? std::log(std::abs(rate(here))) : -kEndless;
  };
  const double mean = here.log_time - log_rate(0, 1);
  return {lost ? std::log(here.distance / std::abs(sense - here.push)) : kEndless, mean,
          std::log(2 * here.distance) + 2 * mean - log_rate(1, 2)};
}

bool crosses(const Tip& from, const Tip& to) {
  if (from.is_mild() && to.is_mild()) return true;
  const bool arrives =
      from.singular || from.quiet ? from.is_reached() && !from.dies && from.pull < 0 : true;
  const bool leaves = to.singular || to.quiet ? to.brief && !to.dies && to.pull > 0 : true;
  return arrives && leaves;
}

}  // namespace dgpc::detail::passage
