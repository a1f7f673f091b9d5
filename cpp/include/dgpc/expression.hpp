// Symbolic expressions in the states and time, built with ordinary operators.
#pragma once

#include <memory>

namespace dgpc {

namespace detail {
class Graph;
struct Access;
}  // namespace detail

// A number, or a formula in the variables of one Model. Copies are cheap.
class Expr {
 public:
  Expr(double value = 0.0) : value_(value) {}

 private:
  friend struct detail::Access;
  std::shared_ptr<detail::Graph> graph_;  // null for a plain number
  int node_ = 0;
  double value_;
};

Expr operator+(const Expr& a, const Expr& b);
Expr operator-(const Expr& a, const Expr& b);
Expr operator*(const Expr& a, const Expr& b);
Expr operator/(const Expr& a, const Expr& b);
Expr operator-(const Expr& a);

inline Expr& operator+=(Expr& a, const Expr& b) { return a = a + b; }
inline Expr& operator-=(Expr& a, const Expr& b) { return a = a - b; }
inline Expr& operator*=(Expr& a, const Expr& b) { return a = a * b; }
inline Expr& operator/=(Expr& a, const Expr& b) { return a = a / b; }

Expr pow(const Expr& base, const Expr& exponent);
Expr min(const Expr& a, const Expr& b);
Expr max(const Expr& a, const Expr& b);
Expr exp(const Expr& a);
Expr log(const Expr& a);
Expr sqrt(const Expr& a);
Expr sin(const Expr& a);
Expr cos(const Expr& a);
Expr tan(const Expr& a);
Expr atan(const Expr& a);
Expr sinh(const Expr& a);
Expr cosh(const Expr& a);
Expr tanh(const Expr& a);
Expr abs(const Expr& a);

}  // namespace dgpc
