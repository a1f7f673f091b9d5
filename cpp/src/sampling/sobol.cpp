#include "sampling/sobol.hpp"

#include <array>
#include <bit>

#include "sampling/normals.hpp"

namespace dgpc::detail {
namespace {

struct Generator {
  std::uint32_t polynomial;
  std::array<std::uint32_t, 8> first;
};

// The primitive polynomials and first direction numbers published by S. Joe and F. Y. Kuo,
// Constructing Sobol sequences with better two-dimensional projections, 2008.
// clang-format off
constexpr std::array<Generator, kSobolDimensions - 1> kGenerators{{
    {3, {1}}, {7, {1, 3}}, {11, {1, 3, 1}}, {13, {1, 1, 1}}, {19, {1, 1, 3, 3}},
    {25, {1, 3, 5, 13}}, {37, {1, 1, 5, 5, 17}}, {41, {1, 1, 5, 5, 5}}, {47, {1, 1, 7, 11, 19}},
    {55, {1, 1, 5, 1, 1}}, {59, {1, 1, 1, 3, 11}}, {61, {1, 3, 5, 5, 31}},
    {67, {1, 3, 3, 9, 7, 49}}, {91, {1, 1, 1, 15, 21, 21}}, {97, {1, 3, 1, 13, 27, 49}},
    {103, {1, 1, 1, 15, 7, 5}}, {109, {1, 3, 1, 15, 13, 25}}, {115, {1, 1, 5, 5, 19, 61}},
    {131, {1, 3, 7, 11, 23, 15, 103}}, {137, {1, 3, 7, 13, 13, 15, 69}},
    {143, {1, 1, 3, 13, 7, 35, 63}}, {145, {1, 3, 5, 9, 1, 25, 53}},
    {157, {1, 3, 1, 13, 9, 35, 107}}, {167, {1, 3, 1, 5, 27, 61, 31}},
    {171, {1, 1, 5, 11, 19, 41, 61}}, {185, {1, 3, 5, 3, 3, 13, 69}},
    {191, {1, 1, 7, 13, 1, 19, 1}}, {193, {1, 3, 7, 5, 13, 19, 59}},
    {203, {1, 1, 3, 9, 25, 29, 41}}, {211, {1, 3, 5, 13, 23, 1, 55}},
    {213, {1, 3, 7, 3, 13, 59, 17}}, {229, {1, 3, 1, 3, 5, 53, 69}},
    {239, {1, 1, 5, 5, 23, 33, 13}}, {241, {1, 1, 7, 7, 1, 61, 123}},
    {247, {1, 1, 7, 9, 13, 61, 49}}, {253, {1, 3, 3, 5, 3, 55, 33}},
    {285, {1, 3, 1, 15, 31, 13, 49, 245}}, {299, {1, 3, 5, 15, 31, 59, 63, 97}},
    {301, {1, 3, 1, 11, 11, 11, 77, 249}}, {333, {1, 3, 1, 11, 27, 43, 71, 9}},
    {351, {1, 1, 7, 15, 21, 11, 81, 45}}, {355, {1, 3, 7, 3, 25, 31, 65, 79}},
    {357, {1, 3, 1, 1, 19, 11, 3, 205}}, {361, {1, 1, 5, 9, 19, 21, 29, 157}},
    {369, {1, 3, 7, 11, 1, 33, 89, 185}}, {391, {1, 3, 3, 3, 15, 9, 79, 71}},
    {397, {1, 3, 7, 11, 15, 39, 119, 27}}
}};
// clang-format on

// With their bits reversed: bit k is the binary digit k + 1 after the point.
constexpr auto kDirections = [] {
  std::array<std::array<std::uint32_t, 32>, kSobolDimensions> all{};
  for (unsigned k = 0; k < 32; ++k) all[0][k] = 1U << k;
  for (std::size_t d = 1; d < all.size(); ++d) {
    const auto& [polynomial, first] = kGenerators[d - 1];
    const auto degree = static_cast<unsigned>(std::bit_width(polynomial)) - 1;
    std::array<std::uint32_t, 32> m{};
    for (unsigned k = 0; k < 32; ++k) {
      m[k] = k < degree ? first[k] : m[k - degree];
      for (unsigned j = 1; j <= degree && k >= degree; ++j) {
        if (((polynomial >> (degree - j)) & 1U) != 0) m[k] ^= m[k - j] << j;
      }
      for (unsigned bit = 0; bit <= k; ++bit) all[d][k] |= ((m[k] >> bit) & 1U) << (k - bit);
    }
  }
  return all;
}();

// The points below kRun. Any other is one of them, combined with a multiple of kRun.
constexpr std::uint32_t kRun = 64;
constexpr auto kFirstPoints = [] {
  std::array<std::array<std::uint32_t, kRun>, kSobolDimensions> all{};
  for (std::size_t d = 0; d < all.size(); ++d) {
    for (std::uint32_t i = 1; i < kRun; ++i) {
      all[d][i] = all[d][i & (i - 1)] ^ kDirections[d][std::countr_zero(i)];
    }
  }
  return all;
}();

std::uint64_t reversed(std::uint64_t x) {
  x = ((x >> 1U) & 0x5555555555555555ULL) | ((x & 0x5555555555555555ULL) << 1U);
  x = ((x >> 2U) & 0x3333333333333333ULL) | ((x & 0x3333333333333333ULL) << 2U);
  x = ((x >> 4U) & 0x0F0F0F0F0F0F0F0FULL) | ((x & 0x0F0F0F0F0F0F0F0FULL) << 4U);
  return __builtin_bswap64(x);
}

}  // namespace

void sobol(int dimension, std::uint32_t first, std::uint32_t count, std::uint64_t key,
           double* out) {
  std::array<std::uint64_t, 3> rounds{};
  for (std::size_t k = 0; k < rounds.size(); ++k) {
    rounds[k] = hashed(key, rounds.size() * dimension + k);
  }
  std::uint32_t run = 0;
  for (std::uint32_t index = first; index < first + count; ++index) {
    if (index == first || index % kRun == 0) {
      run = 0;
      for (std::uint32_t bits = index - index % kRun; bits != 0; bits &= bits - 1) {
        run ^= kDirections[dimension][std::countr_zero(bits)];
      }
    }
    // Sums, and products with even numbers, change a bit only according to the bits below it.
    std::uint64_t digits = run ^ kFirstPoints[dimension][index % kRun];
    for (const std::uint64_t bits : rounds) {
      digits += bits;
      digits ^= digits * (std::rotl(bits, 32) << 1U);
    }
    *out++ = uniform_from(reversed(digits));
  }
}

}  // namespace dgpc::detail
