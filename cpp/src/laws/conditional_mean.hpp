// The variance of E[y | x] for a law held as points, by projection on ever richer functions of x.
//
// The first levels are polynomials of rising degree. The later ones cut the range of x into twice
// as many pieces each, with a polynomial on every piece, so they follow an oscillating or steep
// dependence. On a product rule they end in the exact mean of each group of equal x.
#pragma once

#include <array>
#include <vector>

#include "laws/point_law.hpp"

namespace dgpc::detail {

constexpr std::array kProjectionDegrees{2, 4, 6, 8, 12, 16};
constexpr int kProjectionLevels = static_cast<int>(kProjectionDegrees.size()) + 6;

struct Projection {
  double explained;
  // The share of the rest that so many functions would explain by chance in a random sample.
  double chance;
};

// `x` has a value for each point. Any increasing function of the given variable will do, and one
// with light tails converges soonest. Levels that the points are too few for are left out.
std::vector<Projection> projections(const PointLaw& law, int variable, const Buffer& x);

}  // namespace dgpc::detail
