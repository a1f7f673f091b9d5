#include "passage/chart.hpp"

#include <cmath>
#include <numbers>
#include <optional>

#include "dgpc/errors.hpp"
#include "numerics/checks.hpp"

namespace dgpc::detail::passage {
namespace {

// A change of the potential, the integral of a / D, that hides whatever lies beyond it.
constexpr double kHiding = 60.0;

// One half of a chart.
class Walk {
 public:
  Walk(Terrain& terrain, Wall wall, double way, double anchor, double last_start, double unit,
       int level)
      : end(wall),
        terrain_(terrain),
        way_(way),
        anchor_(anchor),
        last_start_(last_start),
        unit_(unit),
        level_(level) {
    for (double x = anchor; x != end.level;) {
      if (terrain_.is_outside(x + way * 1e-9 * std::min(std::abs(end.level - x), unit))) {
        if (!pieces.empty() && !crosses(pieces.back().last, Tip{})) break;
        // What paths do there is undefined, so the levels take turns to lose and to reflect them.
        doubts |= kOutsideDomain;
        end = {x, level % 2 == 0 ? Wall::kLost : Wall::kMirror};
        return;
      }
      Piece piece = open(x);
      if (!pieces.empty() && is_past_starts(x) && pieces.back().last.singular &&
          !crosses(pieces.back().last, piece.first)) {
        break;
      }
      const bool goes_on = fill(piece);
      pieces.push_back(std::move(piece));
      x = pieces.back().last.at;
      if (!goes_on) break;
    }
    if (!pieces.empty() && pieces.back().last.at != end.level) end.exit = Wall::kOpen;
  }

  std::vector<Piece> pieces;  // outwards
  Wall end;
  unsigned doubts = 0;

 private:
  struct Mark {
    double distance;  // from the anchor
    double potential;
    int count;  // of the panels so far, less those that only close in on a tip
  };

  [[nodiscard]] bool is_past_starts(double x) const { return way_ * (x - last_start_) >= 0; }
  [[nodiscard]] double clipped(double x, double limit) const {
    return way_ * (x - limit) > 0 ? limit : x;
  }
  [[nodiscard]] Probe probe_from(double x, double away, double inward) const {
    return [this, x, away, inward](double d) {
      const Local local = terrain_.at(x + away * d);
      return Local{inward * local.drift, local.diffusion};
    };
  }

  // The first seam that differs from both ends by more than rounding, or zero if that comes first.
  double seam_between(double from, double to, bool quiet) {
    const double low = from + way_ * (from == 0 ? 1e-30 * unit_ : 1e-12 * std::abs(from));
    if (way_ * (to - low) <= 0) return kNoSeam;
    const bool has_zero = from != 0 && (to == 0 || (from < 0) != (to < 0));
    double seam = terrain_.seam(low, has_zero ? 0.0 : to, quiet);
    if (std::isnan(seam) && has_zero) seam = 0.0;
    return std::abs(seam - end.level) <= 1e-12 * std::abs(seam) ? kNoSeam : seam;
  }

  Piece open(double x) {
    double to = clipped(x + way_ * std::max(unit_, std::abs(x - anchor_)), end.level);
    const auto shorten = [&](bool quiet) {
      if (const double seam = seam_between(x, to, quiet); !std::isnan(seam)) to = seam;
    };
    shorten(false);
    const auto is_quiet_at = [&](double share) {
      return terrain_.at(std::lerp(x, to, share)).diffusion == 0;
    };
    const bool quiet = is_quiet_at(0.3) && is_quiet_at(1e-3);
    if (quiet) shorten(true);
    Piece piece;
    piece.first =
        Tip::at_point(probe_from(x, way_, way_), x, way_, std::abs(to - x), quiet, level_);
    piece.last.at = to;
    piece.edges = {x + way_ * piece.first.gap};
    return piece;
  }

  // The rise of the potential over a panel, if polynomials follow the coefficients on it.
  std::optional<double> rise_over(const Piece& piece, double from, double to) {
    Stages a;
    Stages d;
    terrain_.on_panel(piece, from, to, a, d);
    const double width = std::abs(to - from);
    Stages ratio{};
    Stages logs;
    for (int i = 0; i <= kStages; ++i) {
      if (!piece.first.quiet) ratio[i] = width * a[i] / d[i];
      logs[i] = std::log(piece.first.quiet ? std::abs(a[i]) + 1e-300 : d[i]);
    }
    const double size = std::max(std::ranges::max(ratio), -std::ranges::min(ratio));
    const double spread = std::ranges::max(logs) - std::ranges::min(logs);
    const double rounding = 1e-14 * std::abs(from) / width;
    const double tolerance = piece.tolerance(level_, to);
    const double change = std::ranges::max(ratio) - std::ranges::min(ratio);
    const bool is_fine = series_tail(ratio) <= tolerance * (1 + size) + rounding * change &&
                         series_tail(logs) <= tolerance + rounding * spread;
    if (is_fine) return -stage_mean(ratio);
    if (width > 1e-13 * std::abs(from) + 1e-100 * unit_) return std::nullopt;
    if (!std::isfinite(size + spread)) {
      throw SolverError("the equations are not finite at " + text(from));
    }
    return 0.0;
  }

  // Lays the panels of a piece, and says whether the chart goes on beyond it.
  bool fill(Piece& piece) {
    const bool quiet = piece.first.quiet;
    double x = piece.edges[0];
    double h = piece.first.singular ? piece.first.gap : std::abs(piece.last.at - x);
    double stop = end.level;
    bool is_closed = false;
    const auto close = [&](double at) {
      const double length = std::min(std::abs(at - piece.first.at), 1e3 * std::abs(at - x));
      piece.last = Tip::at_point(probe_from(at, -way_, -way_), at, -way_, length, quiet, level_);
      if (piece.last.gap > std::abs(at - x) / 2) {
        piece.last =
            Tip::at_point(probe_from(at, -way_, -way_), at, -way_, std::abs(at - x), quiet, level_);
      }
      stop = at - way_ * piece.last.gap;
      is_closed = true;
    };
    piece.last = {};
    piece.last.at = end.level;
    while (x != stop) {
      // A feature that no seam marks is found by the narrower panels of a later level.
      h = std::min(h, std::max(std::ldexp(unit_, -level_), 2 * std::abs(x - anchor_)));
      double to = x + way_ * h;
      if (way_ * (to + 0.01 * way_ * h - stop) > 0) to = stop;
      // Steps shrink towards a singular point, so it has to be seen from several steps away.
      const double ahead = clipped(x + 8 * way_ * h, stop);
      const double seam = seam_between(x, ahead, quiet);
      if (!std::isnan(seam) &&
          !(is_closed && std::abs(seam - piece.last.at) <= 1e-12 * std::abs(seam))) {
        close(seam);
      } else if (ahead == stop && !is_closed) {
        close(stop);
      }
      to = clipped(to, stop);
      const std::optional<double> rise = rise_over(piece, x, to);
      h = std::abs(to - x) * (rise ? 2.0 : 0.4);
      if (!rise) continue;
      if (count_of(marks_) > kMostPanels) {
        throw SolverError("the coefficients vary too fast near " + text(x));
      }
      const double room = std::min(std::abs(to - piece.first.at), std::abs(to - piece.last.at));
      const int counted = to == stop || std::abs(to - x) < 0.1 * room ? 1 : 0;
      if (std::abs(*rise) > 0.01 && std::abs(to - x) < 1e-3 * unit_) doubts |= kSharp;
      piece.edges.push_back(x = to);
      marks_.push_back(
          {std::abs(x - anchor_), marks_.back().potential + *rise, marks_.back().count + counted});
      if (!is_past_starts(x) || x == stop) continue;
      if (quiet && (end.exit < 0 || piece.first.pull <= 0)) {
        piece.last = piece.first;
        piece.last.at = x;
        piece.last.singular = false;
        piece.last.gap = 0.0;
        return false;
      }
      if (!quiet && !is_closed && std::isinf(stop) && reaches_infinity(piece)) return false;
    }
    return !(std::isinf(end.level) && !quiet && is_past_starts(x) && is_crowded() &&
             reaches_infinity(piece));
  }

  // The last mark at no more than half the present distance.
  [[nodiscard]] std::size_t halfway() const {
    const double half = marks_.back().distance / 2;
    return std::ranges::upper_bound(marks_, half, {}, &Mark::distance) - marks_.begin() - 1;
  }
  // Whether the coefficients swing too often to be followed to infinity.
  [[nodiscard]] bool is_crowded() const {
    return marks_.back().count - marks_[halfway()].count > std::ldexp(30.0, level_);
  }

  // Ends the piece at infinity if its last panel is far enough out.
  bool reaches_infinity(Piece& piece) {
    const double distance = marks_.back().distance;
    if (distance < 4 * std::abs(last_start_ - anchor_)) return false;
    const Probe probe = probe_from(anchor_, way_, -way_);
    if (is_crowded()) {
      const double rise = marks_.back().potential - marks_[halfway()].potential;
      if (std::abs(rise) < kHiding && count_of(marks_) < std::ldexp(2000.0, level_)) return false;
      const bool is_steep = std::abs(rise) >= kHiding;
      if (!is_steep || turns_beyond(probe, distance, rise)) doubts |= kFarField;
      const double log_time = std::log(distance / probe(distance).diffusion);
      piece.last = Tip::at_infinity(probe, end.level, distance);
      piece.last.near =
          piece.last.next = {distance, is_steep ? rise / std::numbers::ln2 : 0.0, 1.0, log_time};
      return true;
    }
    const Local here = probe(distance);
    const Local ahead = probe(3 * distance);
    const double push = std::abs(here.drift) * distance / here.diffusion;
    const double later = std::abs(ahead.drift) * 3 * distance / ahead.diffusion;
    const bool overflows = !(later < 1e200 && ahead.diffusion < 1e250 && ahead.diffusion > 1e-170);
    const bool is_far = distance > unit_ * std::pow(1e12, std::min(level_ + 1, 4));
    const bool is_growing = push < 1e3 && later > 1.1 * push && distance < 1e100;
    if (!(push > 1e30 || (overflows && (push > 1e3 || distance > 1e3 * unit_)) ||
          (is_far && !is_growing)))
      return false;
    trim(piece);
    piece.last = Tip::at_infinity(probe, end.level, marks_.back().distance);
    return true;
  }

  // Whether the mean drift has the other sign somewhere further out.
  bool turns_beyond(const Probe& probe, double distance, double rise) const {
    for (int leap = 0; leap < 20; ++leap) {
      const double d = std::ldexp(distance, 2 * leap);
      constexpr int samples = 32;
      int against = 0;
      for (int k = 0; k < samples; ++k) {
        against += probe(d * std::pow(4.0, (k + 0.5) / samples)).drift * rise < 0 ? 1 : 0;
      }
      if (against == samples) return true;
    }
    return false;
  }

  // Drops the outer panels behind a potential that keeps rising or keeps falling.
  void trim(Piece& piece) {
    const std::size_t first = marks_.size() - piece.edges.size();
    const double sign = marks_.back().potential > marks_[marks_.size() - 2].potential ? 1 : -1;
    const auto rise = [&](std::size_t from, std::size_t to) {
      return sign * (marks_[to].potential - marks_[from].potential);
    };
    std::size_t from = marks_.size() - 1;
    while (from > first + 1 && is_past_starts(piece.edges[from - 1 - first]) &&
           rise(from - 1, from) >
               kHiding * std::log(marks_[from].distance / marks_[from - 1].distance)) {
      --from;
    }
    for (std::size_t to = from; to < marks_.size(); ++to) {
      if (rise(from, to) < kHiding || marks_[to].distance < 4 * marks_[from].distance) continue;
      marks_.resize(to + 1);
      piece.edges.resize(to + 1 - first);
    }
  }

  Terrain& terrain_;
  double way_;  // 1 or -1
  double anchor_;
  double last_start_;
  double unit_;
  int level_;
  std::vector<Mark> marks_{{0.0, 0.0, 0}};
};

}  // namespace

Chart::Chart(Terrain& terrain, Wall lower, Wall upper, Range starts, double anchor, int level) {
  if (terrain.is_outside(anchor)) {
    throw SolverError("a root or a logarithm in the drift has a negative argument at the start, " +
                      text(anchor));
  }
  double unit = starts.high - starts.low;
  for (const Wall& wall : {lower, upper}) {
    if (wall.exit != Wall::kOpen) unit = std::max(unit, std::abs(wall.level - anchor));
  }
  Walk down(terrain, lower, -1.0, anchor, starts.low, unit, level);
  Walk up(terrain, upper, 1.0, anchor, starts.high, unit, level);
  pieces.assign(down.pieces.rbegin(), down.pieces.rend());
  for (Piece& piece : pieces) piece.reverse();
  pieces.insert(pieces.end(), up.pieces.begin(), up.pieces.end());
  ends = {down.end, up.end};
  doubts = down.doubts | up.doubts;
  const auto is_sink = [](const Tip& tip) { return tip.has_pole && tip.pull < 0; };
  for (const Piece& piece : pieces) {
    if (is_sink(piece.first) || is_sink(piece.last)) doubts |= kSink;
  }
}

}  // namespace dgpc::detail::passage
