#include "plane/stepper.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "dgpc/errors.hpp"
#include "graph/forcing.hpp"
#include "plane/projected.hpp"

namespace dgpc::detail::plane {
namespace {

// The law is looked at this often in a step, and the shift is one such part.
constexpr int kParts = 16;
// Beyond this many vectors, shorter steps cost less than the orthogonalisation.
constexpr int kMostVectors = 100;
// Factors serve a step that is between these numbers of shifts long.
constexpr Pair kShiftsInStep{6.0, 45.0};
// A step that fails this often in a row, at a third of the length each time, has met a mode that
// grows only because the grid is too coarse.
constexpr int kMostFailures = 4;
// The Runge-Kutta method is stable in the left half of a disc of radius 2.6.
constexpr double kStableStep = 2.5;

void multiply(double* out, const double* x, const Buffer& factors) {
  for (Index i = 0; i < std::ssize(factors); ++i) out[i] = x[i] * factors[i];
}

bool is_same(const std::vector<Local>& a, const std::vector<Local>& b) {
  return std::ranges::equal(a, b, [](const Local& x, const Local& y) {
    return x.drift == y.drift && x.diffusion == y.diffusion && x.cross == y.cross;
  });
}

}  // namespace

Stepper::Stepper(const Mesh& mesh, Fields& fields, Workers& workers, double tolerance, double time,
                 Observer& observer)
    : mesh_(mesh),
      fields_(fields),
      workers_(workers),
      observer_(observer),
      transport_(mesh, workers),
      tolerance_(std::max(tolerance, 1e-14)) {
  transport_.assemble(fields_.at(mesh_.places, time));
  // Steps grow from the fastest time scale on, so that the box is checked against each transient.
  first_step_ = 30 / rate();
}

double Stepper::rate() const {
  double fastest = 0.0;
  for (Index node = 0; node < mesh_.size(); ++node) {
    const auto is_central = [&](int a) {
      const Span& span = mesh_.rulers[a].span;
      const double x = mesh_.places[node][a];
      return x >= span.core[0] - 0.05 * span.width() && x <= span.core[1] + 0.05 * span.width();
    };
    if (is_central(0) && is_central(1)) fastest = std::max(fastest, transport_.local()[node].rate);
  }
  return fastest;
}

void Stepper::afford(double work) const {
  if (!(workers_.work() + work <= limit_)) {
    throw SolverError("a grid in two states would need too many steps");
  }
}

// Whether the coefficients are constant in between. If so, the transport has them.
bool Stepper::is_steady(double from, double to) {
  if (fields_.autonomous()) return true;
  if (fields_.frame().moves()) return false;
  std::vector<Local> local = fields_.at(mesh_.places, inside(from, from, to));
  for (const double share : {0.382, 0.707, 1.0}) {
    const double t = inside(std::lerp(from, to, share), from, to);
    if (!is_same(local, fields_.at(mesh_.places, t))) return false;
  }
  if (!is_same(local, transport_.local())) transport_.assemble(std::move(local));
  return true;
}

bool Stepper::cross(Buffer& weights, const std::vector<double>& times,
                    const std::vector<double>& landmarks, double age, double budget) {
  limit_ = workers_.work() + budget;
  auto output = times.begin() + 1;
  for (int k = 1; k < count_of(landmarks); ++k) {
    const double from = landmarks[k - 1];
    const double to = landmarks[k];
    std::vector<Stop> stops;
    for (; output != times.end() && *output <= to; ++output) stops.push_back({*output, true});
    if (stops.empty() || stops.back().time < to) stops.push_back({to, false});
    const bool is_forced = !is_steady(from, to);
    const double applications = 4 * (to - from) * transport_.radius() / kStableStep;
    const double factors = transport_.shift() > 0 ? 0.0 : transport_.factor_cost();
    const bool is_long =
        applications * transport_.apply_cost() > factors + 25 * transport_.solve_cost();
    const bool goes_on = is_long && !is_forced
                             ? exponentially(weights, from, stops, age + from - times[0])
                             : explicitly(weights, from, stops, is_forced);
    if (!goes_on) return false;
  }
  return true;
}

// By inverse iteration. A longer shift would drown the identity in rounding.
double Stepper::settle(Buffer& weights) {
  transport_.factor(1e13 / transport_.radius());
  double change = 0.0;
  for (int round = 0; round < 4; ++round) {
    const Buffer before = weights;
    transport_.solve(weights.data());
    scale(weights.data(), 1 / std::reduce(weights.begin(), weights.end()), mesh_.size());
    change = 0.0;
    for (Index node = 0; node < mesh_.size(); ++node)
      change += std::abs(weights[node] - before[node]);
  }
  return change;
}

bool Stepper::explicitly(Buffer& weights, double from, const std::vector<Stop>& stops,
                         bool is_forced) {
  const Pair span{from, stops.back().time};
  const auto read = [&](double t) {
    if (is_forced) transport_.assemble(fields_.at(mesh_.places, inside(t, span[0], span[1])));
    return transport_.radius();
  };
  const double radius = std::max({read(span[1]), read((span[0] + span[1]) / 2), read(from)});
  // The error of n steps over a radian is about 0.01 / n^4.
  const double fewest = std::pow(0.1 / tolerance_, 0.25);
  const double pace = std::max(radius / kStableStep, fewest / (span[1] - span[0]));
  afford(pace * (span[1] - span[0]) * (is_forced ? 20 : 4) * transport_.apply_cost());
  const auto combine = kernels().combine;
  const Index n = mesh_.size();
  Buffer slope;
  Buffer start(n);
  Buffer trial(n);
  for (const auto& [to, is_output] : stops) {
    const double count = std::ceil((to - from) * pace);
    const auto steps = static_cast<Index>(count);
    const Index stride = std::clamp<Index>(steps / 4, 1, 8);
    const double h = (to - from) / count;
    for (Index step = 0; step < steps; ++step) {
      const double now = from + h * static_cast<double>(step);
      start = weights;
      for (int stage = 0; stage < 4; ++stage) {
        if (stage % 2 == 1) read(now + 0.25 * h * (stage + 1));
        transport_.apply(stage == 0 ? start : trial, slope);
        combine(weights.data(), weights.data(), h / (stage % 3 == 0 ? 6 : 3), slope.data(), n);
        combine(trial.data(), start.data(), stage < 2 ? h / 2 : h, slope.data(), n);
      }
      observer_.collect(weights, now + h / 2);
      const bool is_seen = step % stride == 0;
      if (is_seen && !observer_.visit(weights, h * static_cast<double>(stride))) return false;
    }
    if (!observer_.visit(weights, 0.0)) return false;
    if (is_output) observer_.output(weights, to);
    from = to;
  }
  return true;
}

// Returns the number of vectors that the step took, or zero if it is too long.
int Stepper::project(const Buffer& weights, const Offsets& offsets, Matrix& path) {
  const Index n = mesh_.size();
  // The process works on the weights times these, in whose norm A hardly amplifies anything.
  Buffer metric(n);
  const Index width = mesh_.rulers[1].size();
  for (Index node = 0; node < n; ++node) {
    metric[node] = 1 / std::sqrt(mesh_.rulers[0].differences[node / width].spacing *
                                 mesh_.rulers[1].differences[node % width].spacing);
  }
  const double least = std::ranges::min(metric);
  for (const Sink& sink : transport_.sinks()) metric[sink.node] = least;
  units_.resize(n);
  basis_.reshape(1, n);
  for (Index node = 0; node < n; ++node) {
    units_[node] = 1 / metric[node];
    basis_[0][node] = metric[node] * weights[node];
  }
  const double length = norm(basis_[0], n);
  scale(basis_[0], 1 / length, n);
  Matrix hessenberg(kMostVectors + 1, kMostVectors);
  std::vector<double> times;
  for (const Stop& offset : offsets) times.push_back(offset.time / transport_.shift());
  const int last = count_of(times) - 1;
  Buffer alive;  // the mass of each vector outside the sinks
  path = {};
  for (int m = 1, check = 1; m <= kMostVectors; ++m) {
    basis_.reshape(m + 1, n);
    double* next = basis_[m];
    multiply(next, basis_[m - 1], units_);
    alive.push_back(transport_.sinks().empty() ? 0.0 : std::accumulate(next, next + n, 0.0));
    for (const Sink& sink : transport_.sinks()) alive.back() -= sink.share * next[sink.node];
    transport_.solve(next);
    multiply(next, next, metric);
    // The relation between the vectors holds even if they are not quite orthogonal. A second pass
    // is needed only when nearly all of the new one has cancelled.
    const double before = norm(next, n);
    for (int pass = 0; pass == 0 || (pass == 1 && norm(next, n) < 0.01 * before); ++pass) {
      workers_.charge(0.4 * static_cast<double>(m * n));
      for (int i = 0; i < m; ++i) {
        const double overlap = kernels().dot(basis_[i], next, n);
        hessenberg[i][m - 1] += overlap;
        kernels().combine(next, next, -overlap, basis_[i], n);
      }
    }
    const double rest = hessenberg[m][m - 1] = norm(next, n);
    const bool is_complete = rest < 1e-5 * tolerance_;
    if (!is_complete) scale(next, 1 / rest, n);
    if (m < check && !is_complete && m < kMostVectors) continue;
    check = m + std::min(m, 2) + m / 6;
    workers_.charge(5e3 + 3.0 * m * m * m);
    const Matrix earlier = std::exchange(path, path_of(hessenberg, m, times, length));
    if (is_complete) return m;
    // The middle of the step only guides the box, so it may be rougher.
    bool has_converged = gap(path, earlier, last / 2) < 0.01;
    for (int k = 0; has_converged && k <= last; ++k) {
      if (k < last && !offsets[k].is_output) continue;
      // The survivors need their digits too, however few they are.
      const double survival =
          alive[0] == 0.0 ? 1.0 : kernels().dot(path[k], alive.data(), m) / (length * alive[0]);
      const double share = std::clamp(std::abs(survival), 1e-8, 1.0);
      has_converged = gap(path, earlier, k) < std::max(share * tolerance_, 1e-13);
    }
    if (has_converged) return m;
  }
  return 0;
}

Stepper::Offsets Stepper::next_step(double now, std::span<const Stop> stops, double age) const {
  const double wanted = std::min(longest_, std::max(first_step_, 20 * age));
  const double first = stops[0].time - now;
  Offsets ends{{first / std::max(std::ceil(first / wanted - 0.3), 1.0), false}};
  if (ends[0].time == first) {
    ends[0].is_output = stops[0].is_output;
    // A rough law needs many vectors for times that are shorter than the shift.
    double most = std::min(1.3 * wanted, std::max(kParts * first, 4 * age));
    const double served = kShiftsInStep[1] * transport_.shift();
    if (stops.back().time - now < 3 * served) most = std::min(most, served);
    for (const Stop& stop : stops.subspan(1)) {
      if (stop.time - now > 1.001 * most) break;
      ends.push_back({stop.time - now, stop.is_output});
    }
  }
  Offsets offsets;
  for (const Stop& end : ends) {
    const double from = offsets.empty() ? 0.0 : offsets.back().time;
    const int parts =
        static_cast<int>(std::ceil(0.999 * kParts * (end.time - from) / ends.back().time));
    for (int k = 1; k < parts; ++k)
      offsets.push_back({from + (end.time - from) * k / parts, false});
    offsets.push_back(end);
  }
  return offsets;
}

bool Stepper::exponentially(Buffer& weights, double from, const std::vector<Stop>& stops,
                            double age) {
  const Index n = mesh_.size();
  Matrix path;
  Matrix laws;
  int failures = 0;
  double now = from;
  for (std::span<const Stop> left = stops; !left.empty();) {
    afford(0.0);
    const Offsets offsets = next_step(now, left, age + now - from);
    const double h = offsets.back().time;
    const double shifts = h / transport_.shift();
    if (shifts < kShiftsInStep[0] || shifts > 1.01 * kShiftsInStep[1])
      transport_.factor(h / kParts);
    const int vectors = project(weights, offsets, path);
    failures = vectors == 0 ? failures + 1 : 0;
    if (failures > kMostFailures) return false;
    if (vectors == 0) {
      longest_ = h / 3;
      continue;
    }
    if (vectors < kMostVectors / 2) longest_ = std::max(longest_, h * (vectors < 16 ? 8 : 2));
    laws.reshape(path.rows(), n);
    workers_.gemm(path.rows(), n, vectors, 1.0, path.in(), basis_.in(), laws.out(), false);
    // R w is the mean of the law over the first part, which has not converged.
    transport_.solve(weights.data());
    if (!observer_.visit(weights, 0.5 * offsets[0].time)) return false;
    double end = now + h;
    for (int k = 0; k < count_of(offsets); ++k) {
      multiply(weights.data(), laws[k], units_);
      const double part = offsets[k].time - (k == 0 ? offsets[0].time : offsets[k - 1].time);
      if ((k > 0 || offsets[k].is_output) && !observer_.visit(weights, part)) return false;
      if (left.empty() || offsets[k].time != left[0].time - now) continue;
      if (left[0].is_output) observer_.output(weights, left[0].time);
      if (k + 1 == count_of(offsets)) end = left[0].time;
      left = left.subspan(1);
    }
    observer_.collect(weights, now = end);
  }
  return true;
}

}  // namespace dgpc::detail::plane
