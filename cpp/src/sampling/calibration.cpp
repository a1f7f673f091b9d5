#include "sampling/calibration.hpp"

#include <numeric>

namespace dgpc::detail {
namespace {

constexpr Index kPointsForEachMoment = 4;
constexpr int kMostRounds = 6;
// One round leaves a weight at least this share. What that withholds is left to the next.
constexpr double kLeastFactor = 0.1;
// A feature that the others explain up to this share of its square adds nothing but rounding.
constexpr double kDependent = 1e-9;
// A variable that varies by less than this share of its mean is taken for a constant.
constexpr double kConstant = 1e-9;
constexpr Index kPiece = 256;  // points whose features stay in the cache

// Solves gram * x = right in place, by Cholesky's method on the lower triangle. A dependent row
// gets the unknown zero, which a library's factorisation does not offer.
void solve_semidefinite(Matrix& gram, std::vector<double>& right) {
  const Index n = gram.rows();
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < i; ++j) {
      gram[i][j] = (gram[i][j] - kernels().dot(gram[i], gram[j], j)) * gram[j][j];
    }
    const double left = gram[i][i] - kernels().dot(gram[i], gram[i], i);
    gram[i][i] = left > kDependent * gram[i][i] ? 1 / std::sqrt(left) : 0.0;  // the inverse
    right[i] = (right[i] - kernels().dot(gram[i], right.data(), i)) * gram[i][i];
  }
  for (Index i = n - 1; i >= 0; --i) {
    right[i] *= gram[i][i];
    for (Index j = 0; j < i; ++j) right[j] -= gram[i][j] * right[i];
  }
}

// The constant, the standardised variables and their products, with the means that they should
// have.
class Features {
 public:
  Features(const Matrix& points, const Moments& target) : points_(points), target_(target) {
    for (Index i = 0; i < points.rows(); ++i) {
      const double sd = std::sqrt(target.covariance(i, i));
      if (!(sd > kConstant * std::abs(target.mean(i)))) continue;
      variables_.push_back(i);
      sds_.push_back(sd);
    }
    wanted.resize(1 + sds_.size());
    wanted[0] = 1.0;
    for (std::size_t i = 0; i < sds_.size(); ++i) {
      for (std::size_t j = 0; j <= i; ++j) {
        wanted.push_back(target.covariance(variables_[i], variables_[j]) / (sds_[i] * sds_[j]));
      }
    }
    values_.reshape(std::ssize(wanted), kPiece);
  }

  const Matrix& at(const Index* places, Index count) {
    const Index n = std::ssize(sds_);
    std::fill_n(values_[0], count, 1.0);
    for (Index i = 0, row = 1 + n; i < n; ++i) {
      const double* x = points_[variables_[i]];
      const double mean = target_.mean(variables_[i]);
      const double unit = 1 / sds_[i];
      double* z = values_[1 + i];
      for (Index p = 0; p < count; ++p) z[p] = (x[places[p]] - mean) * unit;
      for (Index j = 0; j <= i; ++j, ++row) {
        std::transform(z, z + count, values_[1 + j], values_[row], std::multiplies());
      }
    }
    return values_;
  }

  std::vector<double> wanted;

 private:
  const Matrix& points_;
  const Moments& target_;
  std::vector<Index> variables_;
  std::vector<double> sds_;
  Matrix values_;
};

// One round, on weights that sum to about one. It is true if they now meet the moments.
bool tilt(Features& features, const std::vector<Index>& places, Buffer& weights) {
  const Index size = std::ssize(features.wanted);
  const Index points = std::ssize(places);
  Matrix gram(size, size);
  Buffer row(kPiece);
  for (Index from = 0; from < points; from += kPiece) {
    const Index count = std::min(kPiece, points - from);
    const Matrix& values = features.at(places.data() + from, count);
    for (Index i = 0; i < size; ++i) {
      std::transform(values[i], values[i] + count, &weights[from], row.data(), std::multiplies());
      for (Index j = 0; j <= i; ++j) gram[i][j] += kernels().dot(row.data(), values[j], count);
    }
  }
  std::vector<double> coefficients = features.wanted;
  for (Index i = 0; i < size; ++i) coefficients[i] -= gram[i][0];
  solve_semidefinite(gram, coefficients);
  bool is_met = true;
  for (Index from = 0; from < points; from += kPiece) {
    const Index count = std::min(kPiece, points - from);
    const Matrix& values = features.at(places.data() + from, count);
    kernels().gemm(1, count, size, 1.0, {coefficients.data(), size}, values.in(),
                   {row.data(), kPiece}, false);
    for (Index p = 0; p < count; ++p) {
      is_met = is_met && 1 + row[p] >= kLeastFactor;
      weights[from + p] *= std::fmax(1 + row[p], kLeastFactor);
    }
  }
  return is_met;
}

}  // namespace

void Moments::centre_on(const double* point, Index size, Index stride) {
  for (Index i = 0; i < size; ++i) centre_.push_back(point[i * stride]);
  first_.resize(size);
  gaps_.resize(size);
  second_.resize(size * (size + 1) / 2);
}

void Moments::add(const double* point, Index size, double weight) {
  if (centre_.empty()) centre_on(point, size, 1);
  mass_ += weight;
  double* second = second_.data();
  for (Index i = 0; i < size; ++i) {
    gaps_[i] = point[i] - centre_[i];
    const double term = weight * gaps_[i];
    first_[i] += term;
    for (Index j = 0; j <= i; ++j) *second++ += term * gaps_[j];
  }
}

void Moments::add(const Matrix& block, const double* weights, Index first, Index count) {
  const double* w = weights + first;
  const double mass = std::reduce(w, w + count);
  if (!(mass > 0.0)) return;
  if (centre_.empty()) centre_on(block[0] + first, block.rows(), block.columns());
  mass_ += mass;
  double* second = second_.data();
  for (Index i = 0; i < block.rows(); ++i) {
    const double* x = block[i] + first;
    first_[i] += kernels().first_moment(w, x, centre_[i], count);
    for (Index j = 0; j <= i; ++j) {
      *second++ += kernels().cross_moment(w, x, centre_[i], block[j] + first, centre_[j], count);
    }
  }
}

void Moments::add(const Moments& other) {
  const Index size = std::ssize(other.centre_);
  if (size == 0) return;
  if (centre_.empty()) centre_on(other.centre_.data(), size, 1);
  mass_ += other.mass_;
  for (Index i = 0, k = 0; i < size; ++i) {
    gaps_[i] = other.centre_[i] - centre_[i];
    const double term = other.first_[i] + other.mass_ * gaps_[i];
    first_[i] += term;
    for (Index j = 0; j <= i; ++j, ++k) {
      second_[k] += other.second_[k] + term * gaps_[j] + gaps_[i] * other.first_[j];
    }
  }
}

double calibrate(const Matrix& points, double* weights, Index first, Index count,
                 const Moments& target) {
  Features features(points, target);
  const Index size = std::ssize(features.wanted);
  if (size == 1) return 0.0;
  std::vector<Index> places;
  Buffer shares;
  for (Index p = first; p < first + count; ++p) {
    if (!(weights[p] > 0.0)) continue;
    places.push_back(p);
    shares.push_back(weights[p]);
  }
  if (std::ssize(places) < kPointsForEachMoment * size) return 0.0;
  const double mass = std::reduce(shares.begin(), shares.end());
  for (double& share : shares) share /= mass;
  int rounds = 0;
  bool is_met = false;
  for (; rounds < kMostRounds && !is_met; ++rounds) is_met = tilt(features, places, shares);
  for (std::size_t k = 0; k < places.size() && is_met; ++k) weights[places[k]] = mass * shares[k];
  return static_cast<double>(rounds * std::ssize(places) * size * (size + 30)) / 16;
}

}  // namespace dgpc::detail
