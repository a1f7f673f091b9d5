#include "passage/terrain.hpp"

#include <cmath>
#include <numeric>

#include "graph/derivative.hpp"

namespace dgpc::detail::passage {
namespace {

// The zeros of a noise are seams, so further functions are passed off as noises. They are the
// slopes of whatever can hide a zero or a narrow feature at its extremum, and the drift if `quiet`.
Coefficients with_more_seams(Equations equations, int state, bool quiet) {
  Graph& graph = equations.graph;
  std::vector<int> marked = quiet ? nodes_of(equations.drift) : std::vector<int>{};
  std::vector<int> turning = quiet ? marked : equations.noise_roots();
  std::vector<int> rows;
  for (const int id : graph.reachable(equations.roots())) {
    const Node node = graph[id];
    if (!node.random) continue;
    if (node.op == Op::exp || node.op == Op::tanh || node.op == Op::erf || node.op == Op::cosh) {
      turning.push_back(node.terms[0].node);
    } else if (node.op == Op::table) {
      Table numbers = *graph.table(static_cast<int>(node.value));
      numbers.times.insert(numbers.times.begin(), std::nextafter(numbers.times[0], -kEndless));
      numbers.values.resize(numbers.times.size());
      std::iota(numbers.values.begin(), numbers.values.end(), 0.0);
      numbers.held = true;
      rows.push_back(graph.look_up(graph.add_table(std::move(numbers)), node.terms[0].node));
    }
  }
  std::ranges::copy(derivatives_along(graph, {{state, Graph::kOne}}, turning),
                    std::back_inserter(marked));
  for (const int node : marked) {
    equations.noises.push_back({{state, node}});
    equations.noise_names.emplace_back();
  }
  equations.stratonovich = false;
  return {equations, state, rows};
}

}  // namespace

void Piece::reverse() {
  std::swap(first, last);
  std::ranges::reverse(edges);
}

double Piece::tolerance(int level, double x) const {
  double tolerance = std::max(std::pow(0.01, level + 3), 1e-12);
  for (const Tip* tip : {&first, &last}) {
    // The gap is wide enough for errors of 1e-7.
    if (tip->gap > 0) tolerance = std::max(tolerance, 1e-6 * tip->gap / std::abs(x - tip->at));
  }
  return tolerance;
}

Terrain::Terrain(const Reduction& reduction) : Terrain(reduction.equations, reduction.states[0]) {}

Terrain::Terrain(Equations equations, int state)
    : coefficients_(equations, state, guards_of_drift(equations)),
      seams_(with_more_seams(equations, state, false)),
      rests_(with_more_seams(equations, state, true)),
      places_(kStages + 1) {}

void Terrain::on_panel(const Piece& piece, double from, double to, Stages& drift,
                       Stages& diffusion) {
  const double way = to > from ? 1.0 : -1.0;
  for (int i = 0; i <= kStages; ++i) places_[i] = std::lerp(from, to, stage_places()[i]);
  // At a seam, the coefficients are read on this side of it.
  const double nudge =
      std::min(4e-15 * std::max(std::abs(from), std::abs(to)), 1e-3 * way * (to - from));
  if (from == piece.first.at) places_.front() += way * nudge;
  if (to == piece.last.at) places_.back() -= way * nudge;
  coefficients_.evaluate(when_, places_, locals_);
  for (int i = 0; i <= kStages; ++i) {
    drift[i] = way * locals_[i].drift;
    diffusion[i] = std::max(locals_[i].diffusion, 1e-190);
  }
}

double Terrain::seam(double from, double to, bool quiet) {
  const double row = table_row(from, to);
  if (!std::isnan(row)) to = row;
  const std::vector<double> seams =
      (quiet ? rests_ : seams_).seams(when_, std::min(from, to), std::max(from, to));
  return seams.empty() ? row : (to > from ? seams.front() : seams.back());
}

// The first place at which the argument of a table passes one of its rows.
double Terrain::table_row(double from, double to) {
  const auto differs = [&](double x) {
    const Matrix rows = seams_.guarded(when_, {from, x});
    for (Index k = 0; k < rows.rows(); ++k) {
      if (rows[k][0] != rows[k][1]) return true;
    }
    return false;
  };
  if (!differs(to)) return kNoSeam;
  double near = from;
  while (true) {
    const double middle = (near + to) / 2;
    if (middle == near || middle == to) return to;
    (differs(middle) ? to : near) = middle;
  }
}

bool Terrain::is_outside(double x) {
  const Matrix arguments = coefficients_.guarded(when_, {x});
  return std::any_of(arguments.data(), arguments.data() + arguments.size(),
                     [](double a) { return a < 0; });
}

}  // namespace dgpc::detail::passage
