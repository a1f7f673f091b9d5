// A small test harness. A failed check throws, which ends its test but not the others.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace check {

struct Place {
  const char* file;
  int line;
};

bool enrol(const char* suite, const char* name, void (*test)()) noexcept;

[[noreturn]] void fail(const std::string& message, Place place);
void that(bool condition, Place place = {__builtin_FILE(), __builtin_LINE()});
// |actual - expected| <= tolerance, which NaN never meets.
void near(double actual, double expected, double tolerance,
          Place place = {__builtin_FILE(), __builtin_LINE()});

// The action throws an Error whose message holds `words`.
template <class Error>
void throws(std::string_view words, const std::function<void()>& action,
            Place place = {__builtin_FILE(), __builtin_LINE()}) {
  try {
    action();
  } catch (const Error& error) {
    if (std::string_view(error.what()).find(words) != std::string_view::npos) return;
    fail(std::string("the message is: ") + error.what(), place);
  }
  fail("nothing was thrown", place);
}

}  // namespace check

#define TEST(suite, name)                                         \
  void name();                                                    \
  const bool name##_enrolled = check::enrol(#suite, #name, name); \
  void name()
