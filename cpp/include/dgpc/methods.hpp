// Settings of the two engines. Set fields by name: later releases may add more.
#pragma once

#include <vector>

namespace dgpc {

enum class NoiseBasis { legendre, cosine };
enum class Restart { lanczos, moments };

// Dynamical generalized polynomial chaos.
struct Galerkin {
  double dt = 0.0;       // longest time between restarts
  int noise_modes = 1;   // K, for each Wiener process
  int noise_degree = 2;  // N
  int state_degree = 4;  // L
  NoiseBasis noise_basis = NoiseBasis::legendre;
  Restart restart = Restart::lanczos;
  bool correction = true;  // account in the drift for the noise modes that are dropped

  // Sparse truncation. Zero or empty means no limit, and the last entry of a list repeats.
  int total_degree = 0;                // of noise degree + state degree
  std::vector<int> mode_degrees;       // of the terms that contain noise mode k
  std::vector<int> direction_degrees;  // of the state polynomials that contain direction d

  // Karhunen-Loeve compression, used when either is positive.
  int components = 0;            // keep at most this many principal components
  double compression_tol = 0.0;  // leave out components holding this share of the variance

  int time_order = 4;         // Runge-Kutta order, 4 or 2
  int substeps = 0;           // fewest substeps per interval; zero resolves the noise modes
  double courant = 2.0;       // longest substep, in units of the fastest time scale
  double memory_limit = 4e9;  // bytes
};

// Weighted trajectories, recombined cell by cell.
struct Cubature {
  double dt = 0.0;
  int degree = 5;  // moments kept in each cell
  int cells = 16;
  int noise_nodes = 3;        // Gauss-Hermite nodes for each Wiener process and step
  double courant = 1.0;       // longest substep, in units of the fastest time scale
  double memory_limit = 4e9;  // bytes
  // If positive, points are recombined on a lattice with this spacing, in standard deviations.
  // `degree` and `cells` then only shape the rule in the random inputs.
  double spacing = 0.0;
  // If positive, cells keep the moments of where the drift takes the points in this much time, and
  // of the points themselves only to degree two. A lattice has no use for it.
  double lookahead = 0.0;
};

}  // namespace dgpc
