#include "numerics/matrix.hpp"

#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace dgpc::detail {

void prefer_large_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t page = 4096;
  if (bytes < 2'000'000 || std::align(page, page, memory, bytes) == nullptr) return;
  madvise(memory, bytes / page * page, MADV_HUGEPAGE);  // only advice, so failure is harmless
#endif
}

}  // namespace dgpc::detail
