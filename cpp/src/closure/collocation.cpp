#include "closure/collocation.hpp"

#include <Eigen/LU>
#include <Eigen/SparseLU>
#include <array>
#include <limits>

#include "graph/breaks.hpp"
#include "numerics/checks.hpp"
#include "numerics/gauss.hpp"

namespace dgpc::detail {
namespace {

constexpr int kS = Collocation::kStages;
using Stages = Eigen::Matrix<double, kS, 1>;
using StageMatrix = Eigen::Matrix<double, kS, kS>;
using StageTable = Eigen::Matrix<double, kS, Eigen::Dynamic>;

// The relative error allowed in a whole step. Where the forcing is smooth, the two halves that are
// kept are better by a factor of thousands.
constexpr double kStepTolerance = 1e-11;
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
// Plain iteration solves a block in about twenty rounds while h * rate stays below this.
constexpr double kIterableStep = 2.0;

struct Tableau {
  Stages nodes;
  StageMatrix weights;
};

// The nodes are the zeros of P_8 - P_7, with P Legendre's polynomials on [0, 1]. Row i of the
// weights integrates the interpolating polynomial up to node i.
Tableau radau_tableau() {
  Tableau tableau;
  const auto radau = [](double c) {
    double before = 1.0;
    double now = 2 * c - 1;
    for (int k = 1; k < kS; ++k) {
      before = std::exchange(now, ((2 * k + 1) * (2 * c - 1) * now - k * before) / (k + 1));
    }
    return now - before;
  };
  const Rule gauss = gauss_legendre(kS);
  tableau.nodes.setOnes();
  for (int i = 0; i + 1 < kS; ++i) {  // Gauss's nodes separate Radau's.
    double low = 0.5 * (1 + gauss.nodes[i]);
    double high = 0.5 * (1 + gauss.nodes[i + 1]);
    for (int round = 0; round < 60; ++round) {
      const double middle = 0.5 * (low + high);
      (radau(middle) * radau(low) > 0 ? low : high) = middle;
    }
    tableau.nodes[i] = high;
  }
  const Stages& c = tableau.nodes;
  tableau.weights.setZero();
  for (int i = 0; i < kS; ++i) {
    for (int j = 0; j < kS; ++j) {
      for (int q = 0; q < kS; ++q) {
        double term = c[i] * gauss.weights[q];
        for (int k = 0; k < kS; ++k) {
          if (k != j) term *= (0.5 * c[i] * (1 + gauss.nodes[q]) - c[k]) / (c[j] - c[k]);
        }
        tableau.weights(i, j) += term;
      }
    }
  }
  return tableau;
}

const Tableau& tableau() {
  static const Tableau radau = radau_tableau();
  return radau;
}

}  // namespace

class Collocation::Stepper {
  // The factorised stage equations of one block, which serve again while they stay the same.
  struct Factorisation {
    double h = 0.0;
    Eigen::PartialPivLU<StageMatrix> single;
    std::unique_ptr<Eigen::SparseLU<Eigen::SparseMatrix<double>>> several;
  };

 public:
  Stepper(const PolynomialForm& form, const MomentOperator& equations)
      : matrix_(equations.matrix),
        blocks_(equations.blocks),
        block_of_(matrix_.size()),
        place_(matrix_.size()),
        is_timed_(blocks_.size()),
        coefficients_(kS, std::ssize(form.coefficients)),
        stages_(kS, matrix_.size()) {
    for (int b = 0; b < count_of(blocks_); ++b) {
      for (int k = 0; k < count_of(blocks_[b]); ++k) {
        block_of_[blocks_[b][k]] = b;
        place_[blocks_[b][k]] = k;
      }
    }
    for (int i = 0; i < matrix_.size(); ++i) {
      for_entries(i, true, [&](const Entry& e) {
        if (form.is_timed(e.coefficient)) is_timed_[block_of_[i]] = true;
      });
    }
    for (auto& each : factors_) each.resize(blocks_.size());
  }

  void advance(const std::vector<double>& landmarks, const Coefficients& evaluate,
               std::vector<double>& moments, std::vector<double>& twin, Meter& meter) {
    evaluate_ = &evaluate;
    meter_ = &meter;
    for (auto& each : factors_) {
      for (Factorisation& factors : each) factors.h = 0.0;
    }
    double h = HUGE_VAL;
    for (std::size_t k = 1; k < landmarks.size(); ++k) {
      ahead_.assign(moments.size(), 0.0);
      // A short interval says nothing about the step that suits the next one.
      const double carried = h;
      for (double t = landmarks[k - 1]; t < landmarks[k];) {
        const double end = t + 1.1 * h < landmarks[k] ? t + h : landmarks[k];
        const double error = attempt(t, end, moments, twin);
        if (error > 1.0) {
          h = (error > 1e6 ? 0.25 : 0.5) * (end - t);
          if (t + h > t) continue;
          throw SolverError("at t = " + text(t) + " the moments are not finite");
        }
        if (error < 0.01) h = std::max(h, (error < 1e-4 ? 4.0 : 2.0) * (end - t));
        if (t == landmarks[k - 1] && end == landmarks[k]) h = std::max(h, carried);
        moments.swap(fine_);
        twin.swap(next_twin_);
        t = end;
      }
    }
  }

 private:
  using Entry = SparsePattern::Entry;

  template <class Visit>
  void for_entries(int row, bool inside, const Visit& visit) const {
    for (int e = matrix_.first[row]; e < matrix_.first[row + 1]; ++e) {
      const Entry& entry = matrix_.entries[e];
      if ((block_of_[entry.column] == block_of_[row]) == inside) visit(entry);
    }
  }
  [[nodiscard]] Stages value(const Entry& e) const {
    return e.factor * coefficients_.col(e.coefficient);
  }
  // What the row's own block, or the earlier blocks, add to its stages.
  [[nodiscard]] Stages inflow(int row, bool inside) const {
    Stages sum = Stages::Zero();
    for_entries(row, inside,
                [&](const Entry& e) { sum += value(e).cwiseProduct(stages_.col(e.column)); });
    return h_ * tableau().weights.lazyProduct(sum);
  }

  // Returns the error in units of the tolerance.
  double attempt(double t, double end, const std::vector<double>& moments,
                 const std::vector<double>& twin) {
    const double middle = 0.5 * (t + end);
    prepare(t, end, 0);
    if (!step(twin, next_twin_) || !step(moments, coarse_)) return 2.0;
    measure(moments);
    prepare(t, middle, 1);
    if (!step(moments, fine_)) return 2.0;
    prepare(middle, end, 1);
    if (!step(fine_, fine_)) return 2.0;
    // No step can do better than the rounding of the times at which it reads the forcing.
    const double tolerance = kStepTolerance + 2 * time_resolution(std::abs(end)) / (end - t);
    double worst = 0.0;
    for (std::size_t i = 0; i < moments.size(); ++i) {
      // A moment that starts from zero as a power of time looks alike on every scale, so its first
      // step is judged against what the longer attempts found.
      if (moments[i] == 0.0) sizes_[i] = std::max(sizes_[i], 1e-3 * ahead_[i]);
      const double error = std::abs(fine_[i] - coarse_[i]) / (tolerance * sizes_[i] + 1e-290);
      if (!std::isfinite(error)) return HUGE_VAL;
      worst = std::max(worst, error);
      ahead_[i] = std::max(ahead_[i], std::min(std::abs(fine_[i]), std::abs(coarse_[i])));
    }
    return worst;
  }

  // The size of each moment over the step. One whose inflows cancel has the size of those.
  void measure(const std::vector<double>& moments) {
    sizes_.resize(moments.size());
    for (int i = 0; i < matrix_.size(); ++i) {
      sizes_[i] = std::max(std::abs(moments[i]), stages_.col(i).cwiseAbs().maxCoeff());
    }
    for (int i = 0; i < matrix_.size(); ++i) {
      double rate = 1.0 / h_;
      double flows = 0.0;
      for (int e = matrix_.first[i]; e < matrix_.first[i + 1]; ++e) {
        const Entry& entry = matrix_.entries[e];
        const double size = value(entry).cwiseAbs().maxCoeff();
        if (entry.column == i) rate += size;
        flows += size * stages_.col(entry.column).cwiseAbs().maxCoeff();
      }
      sizes_[i] = std::max(sizes_[i], 0.01 * flows / rate);
    }
  }

  void prepare(double from, double to, int slot) {
    h_ = to - from;
    slot_ = slot;

    Stages times = (from + h_ * tableau().nodes.array()).matrix();
    // The forcing may jump at a landmark, whose place is known only to rounding. A whole step
    // keeps twice as far from it, so that the twin shows what the distance costs.
    times[kS - 1] = to - std::min((slot == 0 ? 2 : 1) * time_resolution(std::abs(to)), 0.01 * h_);
    (*evaluate_)(times.data(), coefficients_.data());
    for (int b = 0; b < count_of(blocks_); ++b) {
      if (is_timed_[b]) factors_[slot][b].h = 0.0;
    }
  }

  // It is false if the step is too long for a block that has to be iterated.
  bool step(const std::vector<double>& from, std::vector<double>& to) {
    meter_->charge(60.0 * matrix_.size() + 6.0 * static_cast<double>(matrix_.entries.size()));
    for (int b = 0; b < count_of(blocks_); ++b) {
      for (const int i : blocks_[b]) stages_.col(i) = inflow(i, false).array() + from[i];
      if (blocks_[b].size() == 1) {
        solve_single(blocks_[b][0], factors_[slot_][b]);
      } else if (!iterate(blocks_[b]) && !solve_several(blocks_[b], factors_[slot_][b])) {
        return false;
      }
    }
    to.resize(from.size());
    for (int i = 0; i < matrix_.size(); ++i) to[i] = stages_(kS - 1, i);
    return true;
  }

  [[nodiscard]] bool is_stale(const Factorisation& factors) const {
    return !(std::abs(factors.h - h_) <= 1e-14 * h_);
  }

  void solve_single(int row, Factorisation& factors) {
    Stages rate = Stages::Zero();
    for_entries(row, true, [&](const Entry& e) { rate += value(e); });
    if (rate.isZero(0.0)) return;
    if (is_stale(factors)) {
      meter_->charge(400.0);
      factors.single.compute(StageMatrix::Identity() - h_ * tableau().weights * rate.asDiagonal());
      factors.h = h_;
    }
    stages_.col(row) = factors.single.solve(Stages(stages_.col(row)));
  }

  bool iterate(const std::vector<int>& block) {
    double work = 0.0;
    for (const int i : block) {
      double own = 0.0;
      for_entries(i, true, [&](const Entry& e) {
        if (e.column == i) own += value(e).cwiseAbs().maxCoeff();
        work += 6.0;
      });
      if (h_ * own > kIterableStep) return false;
    }
    known_.resize(kS, std::ssize(block));
    for (const int i : block) known_.col(place_[i]) = stages_.col(i);
    for (int round = 0; round < 40; ++round) {
      meter_->charge(work + 25.0 * static_cast<double>(block.size()));
      bool settled = true;
      for (const int i : block) {
        const Stages next = known_.col(place_[i]) + inflow(i, true);
        const double change = (next - stages_.col(i)).cwiseAbs().maxCoeff();
        settled = settled && change <= 4 * kEpsilon * next.cwiseAbs().maxCoeff();
        stages_.col(i) = next;
      }
      if (settled) return true;
    }
    // In a block too large to factorise, what still changes is rounding, or else the two step
    // lengths will disagree.
    if (count_of(block) > kLargestFactorised) return true;
    for (const int i : block) stages_.col(i) = known_.col(place_[i]);
    return false;
  }

  bool solve_several(const std::vector<int>& block, Factorisation& factors) {
    if (count_of(block) > kLargestFactorised) return false;
    const Index n = kS * std::ssize(block);
    if (is_stale(factors)) {
      std::vector<Eigen::Triplet<double>> triplets;
      for (const int i : block) {
        for (int k = 0; k < kS; ++k)
          triplets.emplace_back(kS * place_[i] + k, kS * place_[i] + k, 1.0);
        for_entries(i, true, [&](const Entry& e) {
          const StageMatrix part = -h_ * tableau().weights * value(e).asDiagonal();
          for (int k = 0; k < kS * kS; ++k) {
            triplets.emplace_back(kS * place_[i] + k % kS, kS * place_[e.column] + k / kS, part(k));
          }
        });
      }
      Eigen::SparseMatrix<double> system(n, n);
      system.setFromTriplets(triplets.begin(), triplets.end());
      if (!factors.several) {
        factors.several = std::make_unique<Eigen::SparseLU<Eigen::SparseMatrix<double>>>();
        factors.several->analyzePattern(system);
      }
      factors.several->factorize(system);
      factors.h = 0.0;
      if (factors.several->info() != Eigen::Success) return false;
      factors.h = h_;
      const auto filled = static_cast<double>(factors.several->nnzL());
      meter_->charge(5e3 + filled * (100.0 + filled / static_cast<double>(n)));
    }
    meter_->charge(1e3 + 5.0 * static_cast<double>(factors.several->nnzL()));
    Eigen::VectorXd right(n);
    for (const int i : block) right.segment<kS>(Index{kS} * place_[i]) = stages_.col(i);
    const Eigen::VectorXd solution = factors.several->solve(right);
    for (const int i : block) stages_.col(i) = solution.segment<kS>(Index{kS} * place_[i]);
    return true;
  }

  const SparsePattern& matrix_;
  const std::vector<std::vector<int>>& blocks_;
  std::vector<int> block_of_;
  std::vector<int> place_;      // of each row in its block
  std::vector<bool> is_timed_;  // whether a block's own entries depend on time
  std::array<std::vector<Factorisation>, 2> factors_;  // for whole steps and for halves
  const Coefficients* evaluate_ = nullptr;
  Meter* meter_ = nullptr;
  double h_ = 0.0;

  int slot_ = 0;
  StageTable coefficients_;
  StageTable stages_;
  StageTable known_;
  std::vector<double> coarse_;
  std::vector<double> fine_;
  std::vector<double> next_twin_;
  std::vector<double> sizes_;
  std::vector<double> ahead_;
};

Collocation::Collocation(const PolynomialForm& form, const MomentOperator& equations)
    : stepper_(std::make_unique<Stepper>(form, equations)) {}

Collocation::~Collocation() = default;

void Collocation::advance(const std::vector<double>& landmarks, const Coefficients& coefficients,
                          std::vector<double>& moments, std::vector<double>& twin, Meter& meter) {
  stepper_->advance(landmarks, coefficients, moments, twin, meter);
}

}  // namespace dgpc::detail
