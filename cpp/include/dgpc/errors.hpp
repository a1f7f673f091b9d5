// What can go wrong. The library throws these; it never aborts or prints.
#pragma once

#include <stdexcept>

namespace dgpc {

// A model or a setting is invalid.
class ModelError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

// A computation failed. The message gives the time, the cause and the remedy.
class SolverError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace dgpc
