// The random numbers behind quasi-random paths, made a block at a time and the same every time.
//
// The normals Z of a path's increments are  Z = P + U' (q - U P).  P is pseudo-random, the rows of
// U are the leading directions of the noise, and q holds the normal quantiles of a Sobol point,
// whose first coordinates draw the random inputs. Z is again standard normal.
#pragma once

#include <array>

#include "numerics/matrix.hpp"
#include "sampling/normals.hpp"

namespace dgpc::detail {

constexpr Index kReplicates = 16;

class Design {
 public:
  // The numbers of one block of kLanes paths. One instance serves one thread.
  struct Block {
    std::array<std::uint64_t, kLanes / kNormalsPerKey> keys{};
    Matrix inputs;   // a probability for each source
    Matrix shifts;   // q - U P
    Matrix normals;  // the latest rows of Z
  };
  static constexpr Index kRows = 128;  // how many rows of Z to draw at once

  // `paths` is a multiple of kLanes. The first `ordered` of the sources get Sobol coordinates.
  Design(Index paths, std::uint64_t seed, int sources, int ordered, Matrix directions);

  // The work for one path.
  [[nodiscard]] double cost() const;
  void open(Index first_path, Block& block) const;
  void draw(Index first_row, Index rows, Block& block) const;

 private:
  [[nodiscard]] std::uint64_t key_of(Index path) const;
  [[nodiscard]] Index member(Index path) const { return path % per_group_; }
  void coordinates(Index first_path, int dimension, double* out) const;
  void pseudo_random(Index first_row, Index rows, Block& block) const;

  Index per_group_;
  std::uint64_t seed_;
  int sources_;
  int ordered_;
  Matrix directions_;
  Matrix columns_;
};

}  // namespace dgpc::detail
