// Symbolic expressions in the states and time, built with ordinary operators.
#pragma once

#include <memory>
#include <vector>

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
Expr asin(const Expr& a);
Expr acos(const Expr& a);
Expr atan2(const Expr& y, const Expr& x);
Expr asinh(const Expr& a);
Expr acosh(const Expr& a);
Expr atanh(const Expr& a);
Expr erf(const Expr& a);
Expr log10(const Expr& a);
Expr log2(const Expr& a);
Expr expm1(const Expr& a);
Expr log1p(const Expr& a);
Expr sign(const Expr& a);
Expr floor(const Expr& a);
// a - b floor(a / b), which has the sign of b.
Expr mod(const Expr& a, const Expr& b);

// A comparison is 1 where it holds and 0 elsewhere. Multiply two of them for "and".
Expr operator<(const Expr& a, const Expr& b);
Expr operator>(const Expr& a, const Expr& b);
Expr operator<=(const Expr& a, const Expr& b);
Expr operator>=(const Expr& a, const Expr& b);
// `a` where the condition is not 0, and `b` elsewhere. Each need be defined only where it is used.
Expr where(const Expr& condition, const Expr& a, const Expr& b);

enum class Between { linear, held };

// Measured values at increasing times, read at `at`. The first and the last go on beyond the ends.
Expr table(const std::vector<double>& times, const std::vector<double>& values, const Expr& at,
           Between between = Between::linear);

}  // namespace dgpc
