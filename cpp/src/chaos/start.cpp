#include "chaos/start.hpp"

#include <utility>

#include "laws/point_law.hpp"

namespace dgpc::detail {
namespace {

using ChaosPointer = std::shared_ptr<const ChaosLaw>;

// A random variable on points is the vector of its values times the roots of the weights.
class OnPoints final : public Multiplier {
 public:
  OnPoints(Matrix directions, const Buffer& roots) : values_(std::move(directions)) {
    for (Index d = 0; d < values_.rows(); ++d) {
      for (Index p = 0; p < values_.columns(); ++p) {
        values_[d][p] = roots[p] > 0.0 ? values_[d][p] / roots[p] : 0.0;
      }
    }
  }
  void multiply(int direction, const double* in, double* out) const override {
    std::transform(in, in + values_.columns(), values_[direction], out, std::multiplies());
  }
  [[nodiscard]] double cost() const override { return static_cast<double>(values_.columns()); }

 private:
  Matrix values_;
};

// Vectors are tables over the polynomials of two independent laws. A direction is a sum of one
// function of each.
class OnProduct final : public Multiplier {
 public:
  OnProduct(const Matrix& directions, const StateBasis& left, const StateBasis& right)
      : left_(multiplications(directions, left, right.size())),
        right_(multiplications(directions, right, 1)),
        rows_(left.size()),
        columns_(right.size()) {}

  void multiply(int direction, const double* in, double* out) const override {
    kernels().gemm(rows_, columns_, rows_, 1.0, {left_[direction], rows_}, {in, columns_},
                   {out, columns_}, false);
    kernels().gemm(rows_, columns_, columns_, 1.0, {in, columns_}, {right_[direction], columns_},
                   {out, columns_}, true);
  }
  [[nodiscard]] double cost() const override {
    return Workers::kStreamCost * static_cast<double>(rows_ * columns_ * (rows_ + columns_));
  }

 private:
  // Of each direction's part that is linear in the directions of `basis`.
  static Matrix multiplications(const Matrix& directions, const StateBasis& basis, Index stride) {
    const Index area = basis.size() * basis.size();
    Matrix result(directions.rows(), area);
    for (Index d = 0; d < directions.rows(); ++d) {
      for (Index e = 0; e < basis.directions(); ++e) {
        kernels().combine(result[d], result[d], directions[d][(e + 1) * stride],
                          basis.jacobi[e * basis.size()], area);
      }
    }
    return result;
  }

  Matrix left_;
  Matrix right_;
  Index rows_;
  Index columns_;
};

Matrix mixed(const Source& source, const Matrix& coordinates, Index variables, Index columns) {
  Matrix result(variables, columns);
  for (const auto& [variable, coordinate, weight] : source.loadings) {
    kernels().combine(result[variable], result[variable], weight, coordinates[coordinate], columns);
  }
  return result;
}

class Starter {
 public:
  Starter(Index variables, int degree, Restarter& restarter, Workers& workers,
          const std::function<void(int)>& admit)
      : n_(variables), degree_(degree), restarter_(restarter), workers_(workers), admit_(admit) {}

  // What one source adds to the variables.
  ChaosPointer expand(const Source& source) {
    if (const auto* chaos = dynamic_cast<const ChaosLaw*>(source.law.get())) {
      StateBasis basis = chaos->basis().truncated(degree_);
      admit_(static_cast<int>(basis.directions()));
      Matrix coefficients = mixed(source, chaos->coefficients(), n_, basis.size());
      return std::make_shared<const ChaosLaw>(std::move(coefficients), std::move(basis));
    }
    const auto& law = dynamic_cast<const PointLaw&>(*source.law);
    Buffer roots = law.weights();
    for (double& root : roots) root = std::sqrt(root);
    Matrix coordinates = law.points();
    for (int c = 0; c < law.size(); ++c) {
      for (Index p = 0; p < law.count(); ++p) {
        coordinates[c][p] = (coordinates[c][p] - law.mean(c)) * roots[p];
      }
    }
    std::vector<double> means(n_);
    for (const Loading& l : source.loadings) means[l.variable] += l.weight * law.mean(l.coordinate);
    const Matrix& directions = find(means, mixed(source, coordinates, n_, law.count()));
    return restarter_.by_lanczos(OnPoints(directions, roots), roots.data(), restarter_.indices(),
                                 workers_);
  }

  ChaosPointer add(const ChaosLaw& left, const ChaosLaw& right) {
    const Index columns = right.basis().size();
    Matrix centred(n_, left.basis().size() * columns);
    std::vector<double> means(n_);
    for (int i = 0; i < n_; ++i) {
      means[i] = left.mean(i) + right.mean(i);
      for (Index e = 1; e <= left.basis().directions(); ++e) {
        centred[i][e * columns] = left.coefficients()[i][e];
      }
      std::copy_n(right.coefficients()[i] + 1, right.basis().directions(), centred[i] + 1);
    }
    Buffer one(centred.columns());
    one[0] = 1.0;
    const OnProduct product(find(means, centred), left.basis(), right.basis());
    return restarter_.by_lanczos(product, one.data(), restarter_.indices(), workers_);
  }

 private:
  const Matrix& find(const std::vector<double>& means, const Matrix& centred) {
    restarter_.find_directions(means, centred, workers_);
    admit_(restarter_.directions().count());
    return restarter_.directions().vectors();
  }

  Index n_;
  int degree_;
  Restarter& restarter_;
  Workers& workers_;
  const std::function<void(int)>& admit_;
};

}  // namespace

ChaosPointer starting_chaos(const Inputs& inputs, int degree, Restarter& restarter,
                            Workers& workers, const std::function<void(int)>& admit) {
  const Index n = std::ssize(inputs.offset);
  Starter starter(n, degree, restarter, workers, admit);
  auto law = std::make_shared<const ChaosLaw>(Matrix(n, 1), StateBasis());
  for (const Source& source : inputs.sources) {
    const ChaosPointer part = starter.expand(source);
    law = &source == inputs.sources.data() ? part : starter.add(*law, *part);
  }
  Matrix coefficients = law->coefficients();
  for (Index i = 0; i < n; ++i) coefficients[i][0] += inputs.offset[i];
  return std::make_shared<const ChaosLaw>(std::move(coefficients), law->basis());
}

}  // namespace dgpc::detail
