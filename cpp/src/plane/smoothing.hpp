// Values at the nodes of one axis that stand for a function with kinks or jumps.
//
// Let s be the index of the nodes as a smooth coordinate. The density in s is the interpolant
// sum of w_i L(s - i), where L is the cardinal function of local polynomial interpolation. So
// E[f] is the sum of w_i F_i, with
//
//   F_i = integral of L(s - i) f(x(s)) ds.
//
// Gauss rules between the nodes and the breaks give F_i. Where no break is near, F_i is f(x_i) to
// the order of the interpolation, and that is used instead, since it needs no smooth weights.
//
// This is the smoothing of rough data that Kreiss, Thomee and Widlund (1970) gave for differences.
#pragma once

#include <functional>

#include "plane/patch.hpp"

namespace dgpc::detail::plane {

// The interpolation has twice this order.
constexpr int kSmoothingReach = 5;

struct Smoothing {
  // `breaks` are increasing places between the ends. With `has_roots`, f may behave there like a
  // square root.
  Smoothing(const Nodes& nodes, const std::vector<double>& breaks, bool has_roots = false);

  // F at `node` gets `weight` times f at `sample`.
  struct Entry {
    int node;
    int sample;
    double weight;
  };
  std::vector<double> samples;
  std::vector<Entry> entries;
};

// The nodes, with each end that holds no point mass moved just inside.
std::vector<double> inner_nodes(const Nodes& nodes);

// Gives a value at each of some places that is constant between breaks.
using Labeller = std::function<std::vector<double>(const std::vector<double>&)>;

struct Break {
  double place;
  double label;  // just above it
};

// Where the label changes. Each round of the search cuts a cell into `parts`, and it stops at the
// share `precision` of the cell.
std::vector<Break> breaks_of(const std::vector<double>& places, const Labeller& labels, int parts,
                             double precision);

}  // namespace dgpc::detail::plane
