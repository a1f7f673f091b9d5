#include "numerics/checks.hpp"

#include <cmath>
#include <locale>
#include <sstream>

namespace dgpc::detail {

std::string text(double value) {
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  stream << value;
  return stream.str();
}

void require_between(const std::string& name, double value, double low, double high) {
  if (value >= low && value <= high) return;
  throw ModelError(name + " is " + text(value) + ", but it must be from " + text(low) + " to " +
                   text(high));
}

void require_positive(const std::string& name, double value) {
  if (value > 0.0 && std::isfinite(value)) return;
  throw ModelError(name + " is " + text(value) + ", but it must be positive and finite");
}

void require_finite(const std::string& name, double value) {
  if (!std::isfinite(value)) throw ModelError(name + " is " + text(value) + ", but must be finite");
}

void require_memory(double bytes, double limit, const std::string& needs,
                    const std::string& remedy) {
  require_positive("memory_limit", limit);
  if (bytes <= limit) return;
  throw ModelError("these settings need about " + text(std::ceil(bytes / 1e6) / 1e3) +
                   " GB of memory for " + needs + ", and memory_limit is " + text(limit / 1e9) +
                   " GB; " + remedy + ", or raise memory_limit");
}

}  // namespace dgpc::detail
