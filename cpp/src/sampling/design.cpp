#include "sampling/design.hpp"

#include <utility>

#include "sampling/sobol.hpp"

namespace dgpc::detail {

Design::Design(Index paths, std::uint64_t seed, int sources, int ordered, Matrix directions)
    : per_group_(paths / kReplicates),
      seed_(seed),
      sources_(sources),
      ordered_(ordered),
      directions_(std::move(directions)) {
  transpose(directions_, columns_);
}

double Design::cost() const {
  const auto size = static_cast<double>(directions_.columns());
  return 1.5 * size + static_cast<double>(directions_.rows()) * (10 + 0.1 * size) + 40.0 * sources_;
}

std::uint64_t Design::key_of(Index path) const {
  return hashed(hashed(seed_, 0), path / per_group_);
}

void Design::coordinates(Index first_path, int dimension, double* out) const {
  for (Index p = 0, count = 0; p < kLanes; p += count) {
    const Index path = first_path + p;
    count = std::min(kLanes - p, per_group_ - member(path));
    sobol(dimension, member(path), count, key_of(path), out + p);
  }
}

void Design::open(Index first_path, Block& block) const {
  for (Index p = 0; p < kLanes; p += kNormalsPerKey) {
    block.keys[p / kNormalsPerKey] = hashed(~key_of(first_path + p), member(first_path + p));
  }
  block.inputs.reshape(sources_, kLanes);
  for (int s = 0; s < sources_; ++s) {
    double* u = block.inputs[s];
    if (s < ordered_) coordinates(first_path, s, u);
    for (Index p = 0; p < kLanes && s >= ordered_; ++p) {
      u[p] = uniform_from(hashed(~block.keys[p / kNormalsPerKey], s * kLanes + p % kNormalsPerKey));
    }
  }
  const Index n = directions_.rows();
  const Index size = directions_.columns();
  if (n == 0) return;
  block.shifts.reshape(n, kLanes);
  for (int d = 0; d < n; ++d) coordinates(first_path, ordered_ + d, block.shifts[d]);
  to_normals(block.shifts.data(), block.shifts.size());
  for (Index from = 0; from < size; from += kRows) {
    pseudo_random(from, std::min(kRows, size - from), block);
    kernels().gemm(n, kLanes, block.normals.rows(), -1.0, {directions_.data() + from, size},
                   block.normals.in(), block.shifts.out(), true);
  }
}

void Design::pseudo_random(Index first_row, Index rows, Block& block) const {
  block.normals.reshape(rows, kLanes);
  for (Index r = 0; r < rows; ++r) fill_normals(block.keys.data(), first_row + r, block.normals[r]);
}

void Design::draw(Index first_row, Index rows, Block& block) const {
  pseudo_random(first_row, rows, block);
  if (directions_.rows() > 0) {
    kernels().gemm(rows, kLanes, directions_.rows(), 1.0, columns_.in(first_row), block.shifts.in(),
                   block.normals.out(), true);
  }
}

}  // namespace dgpc::detail
