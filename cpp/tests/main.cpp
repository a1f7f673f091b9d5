// Runs the suite named on the command line, or all of them.
#include <cmath>
#include <iostream>
#include <sstream>
#include <stdexcept>
#include <vector>

#include "check.hpp"

namespace {

struct Test {
  std::string_view suite;
  const char* name;
  void (*run)();
};

std::vector<Test>& tests() {
  static std::vector<Test> all;
  return all;
}

}  // namespace

bool check::enrol(const char* suite, const char* name, void (*test)()) noexcept {
  tests().push_back({suite, name, test});
  return true;
}

void check::fail(const std::string& message, Place place) {
  throw std::logic_error(place.file + (":" + std::to_string(place.line)) + ": " + message);
}

void check::that(bool condition, Place place) {
  if (!condition) fail("the condition is false", place);
}

void check::near(double actual, double expected, double tolerance, Place place) {
  if (std::abs(actual - expected) <= tolerance) return;
  std::ostringstream message;
  message.precision(15);
  message << actual << " is not within " << tolerance << " of " << expected;
  fail(message.str(), place);
}

int main(int argc, char** argv) {
  int passed = 0;
  int failed = 0;
  for (const Test& test : tests()) {
    if (argc > 1 && test.suite != argv[1]) continue;
    try {
      test.run();
      ++passed;
    } catch (const std::exception& error) {
      std::cout << "FAILED " << test.name << ": " << error.what() << '\n';
      ++failed;
    }
  }
  std::cout << passed << " passed, " << failed << " failed\n";
  return failed == 0 && passed > 0 ? 0 : 1;
}
