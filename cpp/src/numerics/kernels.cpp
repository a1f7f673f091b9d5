#include "numerics/kernels.hpp"

#include <cstdlib>
#include <string>

#include "dgpc/errors.hpp"

namespace dgpc::detail {

extern const Kernels kernels_portable;
#ifdef DGPC_X86_KERNELS
extern const Kernels kernels_avx2;
extern const Kernels kernels_avx512;
#endif

namespace {

const Kernels& pick() {
  const char* variable = std::getenv("DGPC_SIMD");
  const std::string cap = variable != nullptr && *variable != '\0' ? variable : "avx512";
  if (cap != "portable" && cap != "avx2" && cap != "avx512") {
    throw ModelError("DGPC_SIMD is '" + cap + "'; set it to portable, avx2 or avx512, or unset it");
  }
#ifdef DGPC_X86_KERNELS
  if (cap != "portable" && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                      __builtin_cpu_supports("avx512dq");
    return cap == "avx512" && wide ? kernels_avx512 : kernels_avx2;
  }
#endif
  return kernels_portable;
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& picked = pick();
  return picked;
}

}  // namespace dgpc::detail
