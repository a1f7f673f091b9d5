// Normal variates that are a function of a key and a counter, so that any one can be made again.
//
// The bits come from the finaliser of SplitMix64 (Steele, Lea and Flood, Fast splittable
// pseudorandom number generators, 2014). Each hash gives four indices into a table of equally
// likely values, whose moments up to order five are those of the normal law. A step of weak order
// two needs no more than that.
#pragma once

#include <cstdint>

#include "numerics/kernels.hpp"

namespace dgpc::detail {

constexpr Index kNormalsPerKey = 4;

// A well-mixed key from another key and a number.
constexpr std::uint64_t hashed(std::uint64_t key, std::uint64_t number) {
  std::uint64_t z = key + (number + 1) * 0x9E3779B97F4A7C15ULL;
  z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9ULL;
  z = (z ^ (z >> 27U)) * 0x94D049BB133111EBULL;
  return z ^ (z >> 31U);
}

// Strictly between 0 and 1.
constexpr double uniform_from(std::uint64_t bits) {
  return (static_cast<double>(bits >> 12U) + 0.5) * 0x1p-52;
}

// Fills kLanes values, kNormalsPerKey from each of the keys.
void fill_normals(const std::uint64_t* keys, std::uint64_t counter, double* out);

double normal_cdf(double z);
// The inverse of normal_cdf, to rounding.
double normal_quantile(double p);
// The same in place, to about seven digits and ten times as fast.
void to_normals(double* values, Index count);

}  // namespace dgpc::detail
