#include "closure/region.hpp"

#include <array>
#include <cmath>
#include <utility>

namespace dgpc::detail {
namespace {

// A sum that is this small beside its terms is zero but for rounding.
constexpr double kCancelled = 1e-13;

Extent extent_of_product(Extent a, Extent b) {
  const auto times = [](double x, double y) { return x == 0.0 || y == 0.0 ? 0.0 : x * y; };
  const auto [low, high] = std::minmax(
      {times(a.low, b.low), times(a.low, b.high), times(a.high, b.low), times(a.high, b.high)});
  return {low, high};
}

// The values of p on the box, or on its slice where the variable `pinned` equals `at`.
Extent extent_of(const Polynomial& p, const double* coefficients, const std::vector<Extent>& box,
                 int pinned = -1, double at = 0.0) {
  std::map<Factors, std::pair<double, double>> merged;  // each sum, and the size of its terms
  for (const auto& [factors, coefficient] : p) {
    Factors rest = factors;
    const double term = coefficients[coefficient] * std::pow(at, std::erase(rest, pinned));
    merged[rest].first += term;
    merged[rest].second += std::abs(term);
  }
  Extent total{0.0, 0.0};
  for (const auto& [factors, sum] : merged) {
    if (std::abs(sum.first) <= kCancelled * sum.second) continue;
    Extent term{sum.first, sum.first};
    for (std::size_t k = 0; k < factors.size(); ++k) {
      Extent factor = box[factors[k]];
      if (k + 1 < factors.size() && factors[k + 1] == factors[k]) {
        factor = extent_of_product(factor, factor);
        factor.low = std::max(factor.low, 0.0);
        ++k;
      }
      term = extent_of_product(term, factor);
    }
    total = {total.low + term.low, total.high + term.high};
  }
  return total;
}

// c[0] + c[1] x + c[2] x^2 in one variable, which is -1 if the polynomial is not of that kind.
struct Parabola {
  Parabola(const Polynomial& p, const double* coefficients) {
    for (const auto& [factors, coefficient] : p) {
      if (variable < 0 && !factors.empty()) variable = factors[0];
      if (factors.size() > 2 || std::ranges::count(factors, variable) < std::ssize(factors)) {
        variable = -1;
        return;
      }
      c[factors.size()] = coefficients[coefficient];
    }
  }

  [[nodiscard]] std::vector<double> zeros() const {
    const double q = -0.5 * (c[1] + std::copysign(std::sqrt(c[1] * c[1] - 4 * c[0] * c[2]), c[1]));
    std::vector<double> found{c[0] / q, q / c[2]};
    std::erase_if(found, [](double x) { return !std::isfinite(x); });
    return found;
  }

  int variable = -1;
  std::array<double, 3> c{};
};

bool is_nonnegative(const Polynomial& p, const double* coefficients,
                    const std::vector<Extent>& box) {
  const Parabola parabola(p, coefficients);
  if (parabola.variable < 0) return extent_of(p, coefficients, box).low >= 0.0;
  const auto& c = parabola.c;
  const auto holds_at = [&](double x) {
    if (std::isinf(x)) return c[2] > 0.0 || (c[2] == 0.0 && (c[1] == 0.0 ? c[0] : c[1] * x) >= 0.0);
    return extent_of(p, coefficients, box, parabola.variable, x).low >= 0.0;
  };
  const auto [low, high] = box[parabola.variable];
  return holds_at(low) && holds_at(high) &&
         (c[2] <= 0.0 || holds_at(std::clamp(-0.5 * c[1] / c[2], low, high)));
}

}  // namespace

bool stays_in_domain(const PolynomialForm& form, const double* coefficients,
                     std::vector<Extent>& box) {
  std::vector<std::vector<double>> faces(form.size());
  for (int i = 0; i < form.size(); ++i) faces[i] = {-HUGE_VAL, -form.origin[i], HUGE_VAL};
  for (const Polynomial& p : form.nonnegative) {
    const Parabola parabola(p, coefficients);
    if (parabola.variable < 0) continue;
    for (const double zero : parabola.zeros()) faces[parabola.variable].push_back(zero);
  }
  // Each side starts at the nearest face, and moves out to the next one while it can be crossed.
  const auto outwards = [&](int i, double from, double way) {
    double next = HUGE_VAL;
    for (const double face : faces[i]) {
      if (way * face > way * from) next = std::min(next, way * face);
    }
    return way * next;
  };
  const auto holds = [&](int i, double face, double way) {
    if (std::isinf(face)) return true;
    const Extent drift = extent_of(form.drift[i], coefficients, box, i, face);
    const auto noise = form.covariance[i].find(i);
    if (noise != form.covariance[i].end()) {
      const Extent variance = extent_of(noise->second, coefficients, box, i, face);
      if (variance.low != 0.0 || variance.high != 0.0) return false;
    }
    return way > 0 ? drift.high <= 0.0 : drift.low >= 0.0;
  };
  for (int i = 0; i < form.size(); ++i) {
    const auto slack = [&](double x) {
      return std::isinf(x) ? 0.0 : kCancelled * (std::abs(x) + std::abs(form.origin[i])) + 1e-300;
    };
    box[i] = {outwards(i, box[i].low + slack(box[i].low), -1.0),
              outwards(i, box[i].high - slack(box[i].high), 1.0)};
  }
  for (bool moved = true; std::exchange(moved, false);) {
    for (int i = 0; i < form.size(); ++i) {
      for (const auto& [side, way] : {std::pair(&box[i].low, -1.0), {&box[i].high, 1.0}}) {
        if (holds(i, *side, way)) continue;
        *side = outwards(i, *side, way);
        moved = true;
      }
    }
  }
  return std::ranges::all_of(
      form.nonnegative, [&](const Polynomial& p) { return is_nonnegative(p, coefficients, box); });
}

}  // namespace dgpc::detail
