#include "closure/moment_operator.hpp"

#include <utility>

#include "numerics/checks.hpp"

namespace dgpc::detail {
namespace {

// Enough for the covariances of 400 states. More would take seconds just to list.
constexpr int kMostMoments = 200000;
// Error control never asks for more joint cumulants than this.
constexpr double kMostJoint = 20000;

struct SplitTerm {
  Factors factors;
  int coefficient;
  double ways;
};
using SplitTerms = std::vector<SplitTerm>;

// The terms of p(u + y).
SplitTerms split_terms(const PolynomialForm& form, const Polynomial& p) {
  SplitTerms terms;
  for (const auto& term : p) {
    for_each_split(term.first, [&](Factors path, const Factors& deviation, double ways) {
      for (const int i : deviation) {
        if (!form.varying[i]) return;
        path.push_back(form.size() + i);
      }
      terms.push_back({path, term.second, ways});
    });
  }
  return terms;
}

class OperatorBuilder {
 public:
  explicit OperatorBuilder(const PolynomialForm& form)
      : n_(form.size()), is_centred_(form.has_linear_drift()), drift_(Index{2} * n_), noise_(n_) {
    for (int i = 0; i < n_; ++i) {
      for (const SplitTerm& term : split_terms(form, form.drift[i])) {
        drift_[deviations(term.factors) == 0 ? i : n_ + i].push_back(term);
      }
      for (const auto& [j, p] : form.covariance[i]) noise_[i][j] = split_terms(form, p);
    }
  }

  // The number of a moment, which is listed if it is new. It is -1 if the moment is always zero.
  int number(const Factors& factors) {
    if (is_centred_ && deviations(factors) == 1) return -1;
    const auto [at, fresh] = result_.numbers.try_emplace(factors, count_of(result_.moments));
    if (fresh) result_.moments.push_back(factors);
    if (at->second < kMostMoments) return at->second;
    throw SolverError("the moment equations number more than " + text(kMostMoments) +
                      "; lower order, or use another method");
  }

  // Lists every product of `factors` with up to `more` deviations from `from` on.
  void list(const std::vector<bool>& varying, const Factors& factors, int from, int more) {
    number(factors);
    for (int i = from; i < n_ && more > 0; ++i) {
      if (varying[i]) list(varying, joined(factors, {n_ + i}), i, more - 1);
    }
  }

  MomentOperator finish() {
    for (int row = 0; row < count_of(result_.moments); ++row) {
      add_row(Factors(result_.moments[row]));
      result_.matrix.first.push_back(count_of(result_.matrix.entries));
    }
    return std::move(result_);
  }

 private:
  [[nodiscard]] Index deviations(const Factors& factors) const {
    return factors.end() - std::ranges::lower_bound(factors, n_);
  }

  // Calls visit(factor, its power, the product without one copy of it).
  template <class Visit>
  static void differentiate(const Factors& factors, const Visit& visit) {
    for (auto at = factors.begin(); at != factors.end();) {
      const auto next = std::upper_bound(at, factors.end(), *at);
      Factors rest(factors.begin(), at);
      rest.insert(rest.end(), at + 1, factors.end());
      visit(*at, static_cast<double>(next - at), rest);
      at = next;
    }
  }

  void add_terms(const SplitTerms& terms, const Factors& rest, double factor) {
    for (const SplitTerm& term : terms) {
      const int column = number(joined(rest, term.factors));
      if (column < 0) continue;
      result_.matrix.entries.push_back({column, term.coefficient, factor * term.ways});
    }
  }

  void add_row(const Factors& moment) {
    differentiate(moment, [&](int i, double power, const Factors& once) {
      add_terms(drift_[i], once, power);
      differentiate(once, [&](int j, double second, const Factors& twice) {
        if (j < n_ || j > i || !noise_[i - n_].contains(j - n_)) return;
        add_terms(noise_[i - n_][j - n_], twice, (i == j ? 0.5 : 1.0) * power * second);
      });
    });
  }

  int n_;
  bool is_centred_;
  std::vector<SplitTerms> drift_;
  std::vector<std::map<int, SplitTerms>> noise_;
  MomentOperator result_;
};

// The strongly connected components, by Tarjan's search with a stack in place of recursion.
std::vector<std::vector<int>> blocks_of(const SparsePattern& matrix) {
  const int n = matrix.size();
  std::vector<std::vector<int>> blocks;
  std::vector<int> place(n, -1);  // in `open`; n once the row has its block
  std::vector<int> lowest(n);
  std::vector<int> next = matrix.first;
  std::vector<int> open;
  std::vector<int> trail;
  const auto enter = [&](int row) {
    place[row] = lowest[row] = count_of(open);
    open.push_back(row);
    trail.push_back(row);
  };
  for (int root = 0; root < n; ++root) {
    if (place[root] < 0) enter(root);
    while (!trail.empty()) {
      const int row = trail.back();
      if (next[row] < matrix.first[row + 1]) {
        const int column = matrix.entries[next[row]++].column;
        if (place[column] < 0) enter(column);
        lowest[row] = std::min(lowest[row], place[column]);
        continue;
      }
      trail.pop_back();
      if (lowest[row] < place[row]) {
        lowest[trail.back()] = std::min(lowest[trail.back()], lowest[row]);
        continue;
      }
      blocks.emplace_back(open.begin() + place[row], open.end());
      open.resize(place[row]);
      for (const int member : blocks.back()) place[member] = n;
    }
  }
  return blocks;
}

}  // namespace

void SparsePattern::fill(const double* coefficients, std::vector<double>& values) const {
  values.resize(entries.size());
  for (std::size_t e = 0; e < entries.size(); ++e) {
    values[e] = entries[e].factor * coefficients[entries[e].coefficient];
  }
}

Matrix SparsePattern::dense(const std::vector<double>& values) const {
  Matrix matrix(size(), size());
  for (int i = 0; i < size(); ++i) {
    for (int e = first[i]; e < first[i + 1]; ++e) matrix[i][entries[e].column] += values[e];
  }
  return matrix;
}

// For any positive v, the largest (|G| v)_i / v_i is such a bound. A few steps of the power method
// bring v close to the natural sizes of the unknowns.
double SparsePattern::rate(const std::vector<double>& values, double span) const {
  std::vector<double> sizes(size(), 1.0);
  std::vector<double> next(size());
  double best = HUGE_VAL;
  for (int round = 0; round < 6 && best * span > 4.0; ++round) {
    double bound = 1.0 / span;
    for (int i = 0; i < size(); ++i) {
      next[i] = sizes[i] / span;
      for (int e = first[i]; e < first[i + 1]; ++e) {
        next[i] += std::abs(values[e]) * sizes[entries[e].column];
      }
      bound = std::max(bound, next[i] / sizes[i]);
    }
    best = std::min(best, bound);
    for (int i = 0; i < size(); ++i) sizes[i] = std::max(next[i] / bound, 1e-200);
  }
  return best;
}

MomentOperator moment_operator(const PolynomialForm& form, int order) {
  OperatorBuilder builder(form);
  const auto varying = static_cast<double>(std::ranges::count(form.varying, true));
  double joint = 1.0;
  for (int k = 1; k <= order; ++k) joint *= (varying + k) / k;
  builder.list(form.varying, {}, 0, joint > kMostJoint + 0.5 ? std::min(order, 2) : order);
  for (int i = 0; i < form.size(); ++i) {
    for (int k = 3; k <= order && form.varying[i]; ++k) builder.number(Factors(k, form.size() + i));
  }
  for (int i = 0; i < form.size(); ++i) {
    if (!form.held[i]) builder.number({i});
  }
  MomentOperator result = builder.finish();
  result.blocks = blocks_of(result.matrix);
  return result;
}

LyapunovOperator lyapunov_operator(const PolynomialForm& form) {
  std::vector<int> place(form.size(), -1);
  for (int i = 0, count = 0; i < form.size(); ++i) {
    if (form.varying[i]) place[i] = count++;
  }
  LyapunovOperator result;
  for (int i = 0; i < form.size(); ++i) {
    if (place[i] < 0) continue;
    for (const auto& [factors, coefficient] : form.drift[i]) {
      if (factors.size() != 1 || place[factors[0]] < 0) continue;
      result.drift.entries.push_back({place[factors[0]], coefficient, 1.0});
    }
    // Q is the symmetric part of this lower triangle.
    for (const auto& [j, p] : form.covariance[i]) {
      if (!p.empty()) result.noise.entries.push_back({place[j], p.at({}), i == j ? 1.0 : 2.0});
    }
    result.drift.first.push_back(count_of(result.drift.entries));
    result.noise.first.push_back(count_of(result.noise.entries));
  }
  return result;
}

}  // namespace dgpc::detail
