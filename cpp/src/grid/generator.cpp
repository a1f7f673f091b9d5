#include "grid/generator.hpp"

#include <cmath>
#include <utility>

namespace dgpc::detail {
namespace {

// Calls action with the number of nodes as a constant, so that the small loops are unrolled.
template <int N = kFewestNodes, class Action>
void with_nodes(int nodes, const Action& action) {
  if (nodes == N) return action(std::integral_constant<int, N>{});
  if constexpr (N < kMostNodes) with_nodes<N + 1>(nodes, action);
}

// Gauss-Jordan elimination in place, with pivoting.
template <int N>
void invert_block(std::array<std::array<double, N>, N>& m) {
  std::array<int, N> pivots{};
  for (int k = 0; k < N; ++k) {
    int best = k;
    for (int i = k + 1; i < N; ++i) best = std::abs(m[i][k]) > std::abs(m[best][k]) ? i : best;
    pivots[k] = best;
    std::array<double, N> row = m[best];
    m[best] = m[k];
    const double reciprocal = 1.0 / row[k];
    row[k] = 1.0;
    for (double& entry : row) entry *= reciprocal;
    for (auto& other : m) {
      const double factor = std::exchange(other[k], 0.0);
      for (int j = 0; j < N; ++j) other[j] -= factor * row[j];
    }
    m[k] = row;
  }
  for (int k = N - 1; k >= 0; --k) {
    for (auto& row : m) std::swap(row[k], row[pivots[k]]);
  }
}

template <int N>
double block_dot(const Nodal& u, const double* v) {
  double sum = 0.0;
  for (int i = 0; i < N; ++i) sum += u[i] * v[i];
  return sum;
}

template <int N>
void block_product(const double* columns, const std::array<double, N>& in, double* out) {
  std::array<double, N> sum{};
  for (int i = 0; i < N; ++i) {
    for (int j = 0; j < N; ++j) sum[j] += columns[i * N + j] * in[i];
  }
  std::ranges::copy(sum, out);
}

}  // namespace

void Generator::couple(const Profile& grid, const Local* local, double velocity, int element,
                       int side, bool upwind, double penalty) {
  const ElementBasis& basis = *basis_;
  const double stretch = blocks_[element].stretch;
  const bool outermost = element == side * (count_of(grid.elements) - 1);
  Nodal carried{};
  Face& face = blocks_[element].faces[side];
  double drift = 0.0;
  for (int i = 0; i < basis.size; ++i) {
    const double density = 0.5 * stretch / basis.gauss[i];
    const double level = local[i].diffusion * basis.value[side][i] * density;
    drift += (local[i].drift - velocity) * basis.value[side][i];
    carried[i] = (local[i].drift - velocity) * basis.value[side][i] * density;
    face.flux[i] = outward(side) * penalty * level;
    if (upwind) face.flux[i] -= local[i].diffusion * stretch * basis.slope[side][i] * density;
    face.level[i] = upwind ? 0.0 : level;
  }
  // The drift carries nothing in from outside the box. But where the noise dies on an absorbing
  // wall, the density does not vanish, and the drift takes back a part of what diffuses out.
  const bool takes_back = grid.ends[side].exits && grid.ends[side].reached;
  if (!upwind || (outermost && outward(side) * drift < 0.0 && !takes_back)) return;
  for (int i = 0; i < basis.size; ++i) face.flux[i] += carried[i];
}

void Generator::assemble(const Profile& grid, const std::vector<Local>& local, double velocity) {
  basis_ = grid.basis;
  const ElementBasis& basis = *basis_;
  const int n = basis.size;
  const int count = count_of(grid.elements);
  blocks_.resize(count);
  own_.resize(static_cast<std::size_t>(count) * n * n);
  for (int e = 0; e < count; ++e) blocks_[e].stretch = 2 / grid.elements[e].width();
  // Stability needs a penalty above n (n - 1) over the width of the element that supplies q'.
  const auto penalty = [&](int e) { return 0.6 * n * n * blocks_[e].stretch; };
  for (int e = 0; e + 1 < count; ++e) {
    const Local* below = &local[e * n];
    // Where diffusion rules, either side will do, and rounding must not switch between them.
    const double bias = 1e-3 * below[n].diffusion * blocks_[e].stretch;
    const bool rising = below[n - 1].drift + below[n].drift + bias > 2 * velocity;
    couple(grid, below, velocity, e, 1, rising, penalty(rising ? e : e + 1));
    couple(grid, below + n, velocity, e + 1, 0, !rising, penalty(rising ? e : e + 1));
  }
  for (const int side : {0, 1}) {
    const int e = side * (count - 1);
    const EndKind kind = grid.ends[side].kind;
    const bool drains = kind == EndKind::open || kind == EndKind::absorbing;
    couple(grid, &local[e * n], velocity, e, side, drains, drains ? penalty(e) : 0.0);
    if (kind == EndKind::natural) blocks_[e].faces[side] = {};
  }
  with_nodes(n, [&](auto nodes) {
    for (int e = 0; e < count; ++e) {
      const auto& [lower, upper] = blocks_[e].faces;
      const double s = blocks_[e].stretch;
      for (int i = 0; i < nodes; ++i) {
        const double a = (local[e * nodes + i].drift - velocity) * s;
        const double d = local[e * nodes + i].diffusion * s * s;
        std::array<double, nodes> column{};
        for (int j = 0; j < nodes; ++j) {
          column[j] = a * basis.first[i][j] + d * basis.second[i][j] +
                      basis.value[0][j] * lower.flux[i] - basis.value[1][j] * upper.flux[i] +
                      basis.slope[0][j] * (s * lower.level[i]) -
                      basis.slope[1][j] * (s * upper.level[i]);
        }
        std::ranges::copy(column, &own_[(e * nodes + i) * nodes]);
      }
    }
  });
}

template <int N>
void Generator::factor_blocks() {
  const ElementBasis& basis = *basis_;
  for (int e = 0; e < count_of(blocks_); ++e) {
    Block& block = blocks_[e];
    // What the elements below send back through the lower face, for a unit J and a unit q there.
    std::array<std::array<double, N>, 2> echo{};
    for (int k = 0; e > 0 && k < 2; ++k) {
      const Block& below = blocks_[e - 1];
      const double flux = h_ * block_dot<N>(below.faces[1].flux, below.response[k].data());
      const double level =
          h_ * block.stretch * block_dot<N>(below.faces[1].level, below.response[k].data());
      for (int j = 0; j < N; ++j) echo[k][j] = basis.value[0][j] * flux + basis.slope[0][j] * level;
    }
    std::array<std::array<double, N>, N> m{};
    for (int i = 0; i < N; ++i) {
      for (int j = 0; j < N; ++j) {
        m[i][j] = -h_ * own_[(e * N + i) * N + j] - echo[0][j] * block.faces[0].flux[i] -
                  echo[1][j] * block.faces[0].level[i];
      }
      m[i][i] += 1.0;
    }
    invert_block<N>(m);
    double* inverse = &inverse_[e * N * N];
    for (int i = 0; i < N; ++i) std::ranges::copy(m[i], inverse + i * N);
    std::array<std::array<double, N>, 2> load{};
    for (int j = 0; j < N; ++j) {
      load[0][j] = -h_ * basis.value[1][j];
      load[1][j] = -h_ * block.stretch * basis.slope[1][j];
    }
    for (int k = 0; k < 2; ++k) block_product<N>(inverse, load[k], block.response[k].data());
  }
}

template <int N>
void Generator::solve_blocks(double* r) const {
  const ElementBasis& basis = *basis_;
  const int count = count_of(blocks_);
  double flux = 0.0;
  double level = 0.0;
  for (int e = 0; e < count; ++e) {
    double* w = r + e * N;
    std::array<double, N> load{};
    level *= blocks_[e].stretch;
    for (int j = 0; j < N; ++j)
      load[j] = w[j] + basis.value[0][j] * flux + basis.slope[0][j] * level;
    block_product<N>(&inverse_[e * N * N], load, w);
    flux = h_ * block_dot<N>(blocks_[e].faces[1].flux, w);
    level = h_ * block_dot<N>(blocks_[e].faces[1].level, w);
  }
  r[count * N + 1] += flux;
  for (int e = count - 2; e >= 0; --e) {
    double* w = r + e * N;
    flux = block_dot<N>(blocks_[e + 1].faces[0].flux, w + N);
    level = block_dot<N>(blocks_[e + 1].faces[0].level, w + N);
    const auto& [to_flux, to_level] = blocks_[e].response;
    for (int j = 0; j < N; ++j) w[j] += to_flux[j] * flux + to_level[j] * level;
  }
  r[count * N] -= h_ * block_dot<N>(blocks_[0].faces[0].flux, r);
}

double Generator::outflow(const Profile& grid, int side) const {
  const int e = side * (count_of(blocks_) - 1);
  return outward(side) *
         basis_->dot(blocks_[e].faces[side].flux.data(), grid.elements[e].weights.data());
}

void Generator::factor(double h) {
  h_ = h;
  inverse_.resize(own_.size());
  with_nodes(basis_->size, [&](auto nodes) { this->factor_blocks<nodes>(); });
}

void Generator::solve(double* r) const {
  with_nodes(basis_->size, [&](auto nodes) { this->solve_blocks<nodes>(r); });
}

}  // namespace dgpc::detail
