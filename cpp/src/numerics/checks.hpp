// Validation whose messages give the name, the value and the constraint.
#pragma once

#include <string>

#include "dgpc/errors.hpp"

namespace dgpc::detail {

// A number as people write it, to six digits.
std::string text(double value);

void require_between(const std::string& name, double value, double low, double high);
void require_positive(const std::string& name, double value);
void require_finite(const std::string& name, double value);
// `needs` says what takes the memory, and `remedy` what to lower.
void require_memory(double bytes, double limit, const std::string& needs,
                    const std::string& remedy);

}  // namespace dgpc::detail
