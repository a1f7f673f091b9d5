// The time that stands for the limit of long times where only finite numbers can be kept.
#pragma once

namespace dgpc::detail {

// It means what infinity does, but the caller answers for the far ranges of the random parameters.
inline constexpr double kForever = 0x1p333;

}  // namespace dgpc::detail
