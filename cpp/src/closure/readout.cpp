#include "closure/readout.hpp"

#include <limits>

namespace dgpc::detail {

Readout::Readout(const MomentSystem& system, const MomentStart& start, const ParameterRule& rule,
                 int order)
    : system_(system) {
  const PolynomialForm& form = system.form;
  const int n = form.size();
  MomentLayout layout;
  layout.gaussian = system.is_gaussian;
  layout.order = order;
  layout.ends = rule.ends;
  layout.on_axis = start.on_axis();
  layout.low.assign(n, -HUGE_VAL);
  layout.high.assign(n, HUGE_VAL);
  for (const RuleNode& node : rule.nodes) layout.weights.push_back(node.weight);
  for (int i = 0, count = 0; i < n; ++i) {
    layout.place.push_back(form.varying[i] ? count++ : -1);
    layout.on_axis[i] = layout.on_axis[i] && form.held[i] && !form.followed[i];
    paths_.push_back(number({i}));
    deviations_.push_back(number({n + i}));
  }
  pieces_.resize(system.lyapunov ? 0 : layout.rows());
  for (const Factors& moment : system.moments.moments) {
    if (moment.size() < 2 || moment[0] < n) continue;
    Factors variables = moment;
    for (int& i : variables) i -= n;
    Index row = MomentLayout::pair(layout.place[variables[0]], layout.place[variables[1]]);
    if (moment.size() > 2) {
      row = layout.higher[variables] = std::ssize(pieces_);
      pieces_.emplace_back();
    }
    for_each_split(moment, [&](Factors shifts, const Factors& rest, double ways) {
      for (int& i : shifts) i = deviations_[i - n];
      if (std::ranges::count(shifts, -1) == 0) pieces_[row].push_back({shifts, number(rest), ways});
    });
  }
  layout_ = std::make_shared<const MomentLayout>(std::move(layout));
}

int Readout::number(const Factors& factors) const {
  const auto at = system_.moments.numbers.find(factors);
  return at == system_.moments.numbers.end() ? -1 : at->second;
}

double Readout::mean(const NodeState& node, int copy, int variable) const {
  if (paths_[variable] < 0) return node.copies[copy].held[variable];
  const std::vector<double>& moments = node.copies[copy].moments;
  const double shift = deviations_[variable] < 0 ? 0.0 : moments[deviations_[variable]];
  return system_.form.origin[variable] + (moments[paths_[variable]] + shift);
}

double Readout::variance(const NodeState& node, int variable) const {
  const int place = layout_->place[variable];
  if (place < 0) return 0.0;
  if (system_.lyapunov) return node.copies[0].covariance[place][place];
  return central(node, 0, MomentLayout::pair(place, place));
}

// A moment above the order may need a lower one that the equations do not hold, and is then NaN.
double Readout::central(const NodeState& node, int copy, Index row) const {
  const std::vector<double>& moments = node.copies[copy].moments;
  double total = 0.0;
  for (const Piece& piece : pieces_[row]) {
    double term = piece.ways;
    for (const int shift : piece.shifts) term *= -moments[shift];
    if (term == 0.0) continue;
    total += piece.rest < 0 ? std::numeric_limits<double>::quiet_NaN() : term * moments[piece.rest];
  }
  return total;
}

MomentLaw::Pointer Readout::law(std::span<const NodeState> nodes) const {
  const int n = system_.form.size();
  const Index varying = layout_->varying();
  std::shared_ptr<const MomentLayout> layout = layout_;
  if (!nodes[0].box.empty()) {
    MomentLayout bounded = *layout_;
    std::swap(bounded.low, bounded.high);
    for (const NodeState& node : nodes) {
      for (int i = 0; i < n; ++i) {
        bounded.low[i] = std::min(bounded.low[i], node.box[i].low + system_.form.origin[i]);
        bounded.high[i] = std::max(bounded.high[i], node.box[i].high + system_.form.origin[i]);
      }
    }
    layout = std::make_shared<const MomentLayout>(std::move(bounded));
  }
  MomentLaw::Pointer law;
  for (const int copy : {1, 0}) {
    Matrix means(n, std::ssize(nodes));
    Matrix moments(layout->rows(), std::ssize(nodes));
    for (Index k = 0; k < std::ssize(nodes); ++k) {
      for (int i = 0; i < n; ++i) means[i][k] = mean(nodes[k], copy, i);
      for (Index row = 0; row < std::ssize(pieces_); ++row)
        moments[row][k] = central(nodes[k], copy, row);
      for (Index a = 0, row = 0; a < varying && system_.lyapunov; ++a) {
        for (Index b = 0; b <= a; ++b) moments[row++][k] = nodes[k].copies[copy].covariance[a][b];
      }
    }
    law = std::make_shared<const MomentLaw>(layout, std::move(means), std::move(moments), law);
  }
  return law;
}

}  // namespace dgpc::detail
