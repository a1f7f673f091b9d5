#include "laws/chaos_law.hpp"

#include <span>
#include <utility>

#include "polynomials/expansion_program.hpp"

namespace dgpc::detail {

ChaosLaw::ChaosLaw(Matrix coefficients, StateBasis basis)
    : coefficients_(std::move(coefficients)), basis_(std::move(basis)) {}

double ChaosLaw::covariance(int first, int second) const {
  return kernels().dot(coefficients_[first] + 1, coefficients_[second] + 1, basis_.size() - 1);
}

void ChaosLaw::multiply(int variable, const double* in, double* out) const {
  const Index r = basis_.size();
  const double* c = coefficients_[variable];
  Index used = r;
  while (used > 1 && c[used - 1] == 0.0) --used;
  Matrix terms(used, r);  // row k is P_k * in
  std::copy_n(in, r, terms[0]);
  const auto gemm = kernels().gemm;
  for (Index k = 1; k < used; ++k) {
    gemm(1, r, r, 1.0, terms.in(basis_.parent[k]), basis_.jacobi.in(basis_.direction[k] * r),
         terms.out(k), false);
    gemm(1, r, k, -1.0, {basis_.recurrence(k), 0}, terms.in(), terms.out(k), true);
    scale(terms[k], 1.0 / basis_.recurrence(k)[k], r);
  }
  gemm(1, r, used - 1, 1.0, {c + 1, 0}, terms.in(1), {out, 0}, false);
}

double ChaosLaw::central_moment(const std::vector<int>& factors) const {
  const Index r = basis_.size();
  // Projected products do not quite commute. Their order follows the directions, which do not
  // depend on how the variables are numbered.
  std::vector<int> order = factors;
  std::ranges::stable_sort(order, {}, [&](int variable) {
    const double* c = coefficients_[variable];
    return std::find_if(c + 1, c + r, [](double x) { return x != 0.0; }) - c;
  });
  const auto product = [&](std::span<const int> variables) {
    Buffer value(coefficients_[variables[0]], coefficients_[variables[0]] + r);
    value[0] = 0.0;
    for (const int variable : variables.subspan(1)) multiply(variable, value.data(), value.data());
    return value;
  };
  const std::size_t half = order.size() / 2;
  return kernels().dot(product(std::span(order).first(half)).data(),
                       product(std::span(order).subspan(half)).data(), r);
}

void ChaosLaw::tridiagonalise(int variable, int steps, Lanczos& lanczos) const {
  Buffer one(basis_.size());
  one[0] = 1.0;
  lanczos.run(one.data(), basis_.size(), steps,
              [&](const double* in, double* out) { multiply(variable, in, out); });
}

Rule ChaosLaw::rule(const Graph& graph, int node, double t, int nodes) const {
  if (graph[node].op == Op::variable) {
    const int variable = static_cast<int>(graph[node].value);
    Lanczos lanczos;
    tridiagonalise(variable, nodes, lanczos);
    Rule result = lanczos.rule();
    for (double& x : result.nodes) x += mean(variable);
    return result;
  }
  Workers workers;
  Matrix triples;
  triple_products(basis_, triples, workers);
  ExpansionProgram program(graph, size(), {node}, basis_.degree.back() + 3);
  Algebra algebra(MultiIndexSet(0, 0), 0, workers);
  algebra.set_basis(basis_, triples, program.bank(), workers);
  program.run(algebra, coefficients_, t, workers);
  return program.rule(0, nodes, algebra, workers);
}

double ChaosLaw::explained_variance(int variable, int given, int degree) const {
  Lanczos lanczos;
  tridiagonalise(given, std::min(degree, basis_.degree.back()) + 1, lanczos);
  Buffer centred(coefficients_[variable], coefficients_[variable] + basis_.size());
  centred[0] = 0.0;
  return lanczos.squared_projection(centred.data());
}

}  // namespace dgpc::detail
