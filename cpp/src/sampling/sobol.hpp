// Sobol's low-discrepancy points, scrambled so that each is uniformly distributed.
//
// Coordinate d of point i is the exclusive or of the direction numbers of d at the set bits of i.
// Each digit is then flipped at random, depending on the digits before it (A. B. Owen, Randomly
// permuted (t,m,s)-nets and (t,s)-sequences, 1995), by a hash in the manner of B. Burley, Practical
// hash-based Owen scrambling, 2020. The first 2^k points are evenly spread for every k.
#pragma once

#include <cstdint>

namespace dgpc::detail {

constexpr int kSobolDimensions = 48;

// One coordinate of `count` points from `first` on, each strictly between 0 and 1. Each key gives
// an independent scrambling.
void sobol(int dimension, std::uint32_t first, std::uint32_t count, std::uint64_t key, double* out);

}  // namespace dgpc::detail
