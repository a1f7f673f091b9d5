#include "lagged/reduction.hpp"

#include <numeric>
#include <utility>

#include "dgpc/errors.hpp"

namespace dgpc::detail::lagged {
namespace {

// The pole that stands for zero, as a share of the fastest rate. It is just above rounding.
constexpr double kAlmostZero = 1e-14;
constexpr int kInverseIterations = 4;
// The pole zero finds the slowest modes, and infinity the first terms of the spectrum's tail.
constexpr int kSlowSteps = 4;
constexpr int kFastSteps = 2;
// No node counts for less than this in the inner product, which bounds the basis in the corners.
constexpr double kLeastWeight = 1e-16;

// Makes v a unit vector at right angles to the rows, and returns the share of it that was new.
double orthonormalise(double* v, const Matrix& rows, Index count) {
  const Index n = rows.columns();
  const double before = norm(v, n);
  for (int pass = 0; pass < 2; ++pass) kernels().sweep(v, rows.data(), count, n);
  const double after = norm(v, n);
  scale(v, 1 / after, n);
  return after / before;
}

// a b', for matrices whose rows have one length.
Matrix row_products(const Matrix& a, const Matrix& b, Workers& workers) {
  Matrix turned;
  transpose(b, turned);
  Matrix result(a.rows(), b.rows());
  workers.gemm(a.rows(), b.rows(), a.columns(), 1.0, a.in(), turned.in(), result.out(), false);
  return result;
}

// The rows of an orthogonal Q for which Q H Q' is upper Hessenberg, by Arnoldi's process from the
// first axis. There are fewer if that axis lies in a smaller invariant space.
Matrix hessenberg_axes(const Matrix& h) {
  const Index n = h.rows();
  Matrix axes(n, n);
  axes[0][0] = 1.0;
  for (Index k = 1; k < n; ++k) {
    for (Index i = 0; i < n; ++i) axes[k][i] = kernels().dot(h[i], axes[k - 1], n);
    if (orthonormalise(axes[k], axes, k) > 1e-14) continue;
    axes.reshape(k, n);
    break;
  }
  return axes;
}

}  // namespace

Reduction::Reduction(const Setup& setup, const std::array<Axis, 2>& axes, Matrix fields)
    : workers_(setup.threads, setup.poll), generator_(axes, std::move(fields)) {
  for (const double x : axes[0].nodes) {
    states_[0].insert(states_[0].end(), axes[1].nodes.size(), x);
    states_[1].insert(states_[1].end(), axes[1].nodes.begin(), axes[1].nodes.end());
  }
  settle();
  for (Buffer& state : states_) {
    const double mean = kernels().dot(state.data(), weights_.data(), generator_.size());
    for (double& x : state) x -= mean;
  }
  for (const double weight : weights_) roots_.push_back(std::sqrt(std::abs(weight) + kLeastWeight));
}

void Reduction::settle() {
  const Index n = generator_.size();
  const Resolvent& inverse =
      inverse_.emplace(generator_, kAlmostZero * generator_.rate(), workers_);
  // An uneven start shows parts that do not mix even where the model is symmetric.
  for (Index i = 0; i < n; ++i) weights_.push_back(static_cast<double>(i + 1));
  for (int k = 0; k < kInverseIterations; ++k) {
    const Buffer before = weights_;
    inverse.solve_transposed(weights_.data());
    scale(weights_.data(), 1 / std::reduce(weights_.begin(), weights_.end()), n);
    unsettled_ = 0.0;
    for (Index i = 0; i < n; ++i) unsettled_ += std::abs(weights_[i] - before[i]);
  }
  if (!std::isfinite(unsettled_)) throw SolverError("the grid has no stationary weights");
}

void Reduction::begin() {
  if (!inverse_) return;
  const Resolvent& inverse = *inverse_;
  for (int state = 0; state < 2; ++state) append(spaces_[state], states_[state]);
  for (int k = 0; k < kFastSteps; ++k) step(nullptr);
  for (int k = 0; k < kSlowSteps; ++k) step(&inverse);
  inverse_.reset();
}

void Reduction::extend(int count) {
  for (int k = 0; k < count && !resolvents_.empty(); ++k) {
    step(&resolvents_[turn_++ % resolvents_.size()]);
  }
}

void Reduction::function(const Space& space, Index k, Buffer& u) const {
  u.resize(roots_.size());
  for (std::size_t i = 0; i < u.size(); ++i) u[i] = space.basis[k][i] / roots_[i];
}

void Reduction::step(const Resolvent* resolvent) {
  std::array<Buffer, 2> next;
  for (int state = 0; state < 2; ++state) {
    function(spaces_[state], spaces_[state].basis.rows() - 1, next[state]);
    if (resolvent == nullptr) generator_.apply(Buffer(next[state]).data(), next[state].data());
  }
  if (resolvent != nullptr) resolvent->solve({next[0].data(), next[1].data()});
  for (int state = 0; state < 2; ++state) append(spaces_[state], std::move(next[state]));
}

void Reduction::append(Space& space, Buffer u) const {
  if (space.is_complete) return;
  const Index n = generator_.size();
  const Index count = space.basis.rows();
  // Constants are taken out again after the sweep, which magnifies what rounding left of them.
  for (int pass = 0; pass < 2; ++pass) {
    const double mean = kernels().dot(u.data(), weights_.data(), n);
    for (Index i = 0; i < n; ++i) u[i] = (u[i] - mean) * roots_[i];
    if (count == 0 && pass == 0) space.length = norm(u.data(), n);
    const double before = norm(u.data(), n);
    kernels().sweep(u.data(), space.basis.data(), count, n);
    space.is_complete = count > 0 && !(norm(u.data(), n) > 1e-14 * before);
    if (space.is_complete) return;
    for (Index i = 0; i < n && pass == 0; ++i) u[i] /= roots_[i];
  }
  scale(u.data(), 1 / norm(u.data(), n), n);
  space.basis.reshape(count + 1, n);
  std::ranges::copy(u, space.basis[count]);
}

Reduced Reduction::reduced(int state) {
  const Space& space = spaces_.at(state);
  const Index n = generator_.size();
  const Index count = space.basis.rows();
  const Matrix& fields = generator_.fields();
  Matrix moved(count, n);
  Matrix outputs(2, count);
  Matrix slopes(count, 2 * n);
  Matrix fluxes(count, 2 * n);
  Buffer u;
  for (Index k = 0; k < count; ++k) {
    workers_.charge(30.0 * static_cast<double>(n));
    function(space, k, u);
    generator_.apply(u.data(), moved[k]);
    double* down = slopes[k];
    double* along = slopes[k] + n;
    generator_.differentiate(0, u.data(), down);
    generator_.differentiate(1, u.data(), along);
    for (Index i = 0; i < n; ++i) {
      moved[k][i] *= roots_[i];
      u[i] *= weights_[i];
      fluxes[k][i] = 2 * weights_[i] * (fields[2][i] * down[i] + fields[4][i] * along[i]);
      fluxes[k][n + i] = 2 * weights_[i] * (fields[4][i] * down[i] + fields[3][i] * along[i]);
    }
    for (int g = 0; g < 2; ++g) outputs[g][k] = kernels().dot(u.data(), states_[g].data(), n);
  }
  const Matrix projected = row_products(space.basis, moved, workers_);
  const Matrix axes = hessenberg_axes(projected);
  const auto turned = [&](const Matrix& square) {
    return row_products(axes, row_products(axes, square, workers_), workers_);
  };
  Reduced result{turned(projected), row_products(outputs, axes, workers_),
                 turned(row_products(slopes, fluxes, workers_)), space.length};
  for (Index i = 2; i < axes.rows(); ++i) std::fill_n(result.generator[i], i - 1, 0.0);
  return result;
}

}  // namespace dgpc::detail::lagged
