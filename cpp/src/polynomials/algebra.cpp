#include "polynomials/algebra.hpp"

#include "polynomials/hermite_products.hpp"

namespace dgpc::detail {

Algebra::Algebra(const MultiIndexSet& noise, int total_degree, Workers& workers)
    : total_degree_(total_degree), products_(hermite_products(noise, workers)) {
  for (int a = 0; a < noise.size(); ++a) {
    const auto first = std::ranges::lower_bound(products_, a, {}, &HermiteProduct::i);
    terms_.push_back({noise.degree(a), first - products_.begin()});
  }
  bands_.resize(terms_.back().degree + 1);
}

std::span<const HermiteProduct> Algebra::triples_of(Index term) const {
  const Index end =
      term + 1 < std::ssize(terms_) ? terms_[term + 1].first_triple : std::ssize(products_);
  return {products_.begin() + terms_[term].first_triple, products_.begin() + end};
}

void Algebra::set_basis(const StateBasis& basis, const Matrix& triples, Index bank,
                        const Workers& workers) {
  triples_ = &triples;
  const auto width_at = [&](int degree) {
    return total_degree_ > 0 ? basis.count_up_to(total_degree_ - degree) : basis.size();
  };
  band_count_ = 0;
  Index offset = 0;
  for (Index a = 0; a < std::ssize(terms_); ++a) {
    NoiseTerm& term = terms_[a];
    const Index rows = width_at((term.degree + 1) / 2);
    term.width = width_at(term.degree);
    term.offset = offset;
    offset += term.width;
    if (a == 0 || term.width != terms_[a - 1].width || rows != bands_[band_count_ - 1].rows) {
      Band& band = bands_[band_count_++];
      band.first = a;
      band.width = term.width;
      band.rows = rows;
    }
    term.band = band_count_ - 1;
    bands_[term.band].count = a + 1 - bands_[term.band].first;
  }
  widen_bank(bank, workers);
  cost_ = 0.0;
  for (const HermiteProduct& p : products_) {
    const Index block = terms_[p.j].width * terms_[p.k].width;
    cost_ += block == 1 ? 3 : 40 + 0.7 * Workers::kStreamCost * static_cast<double>(block);
  }
}

void Algebra::widen_bank(Index bank, const Workers& workers) {
  for (Band& band : std::span(bands_).first(band_count_)) {
    band.prepared.reshape(bank * band.count, padded(band.rows * triples_->rows()),
                          [&] { workers.poll(); });
  }
  gathered_.reshape(bank, length());
}

void Algebra::prepare(Index entry, std::span<const double* const> factors, Workers& workers) {
  const Index r = triples_->rows();
  for (Band& band : std::span(bands_).first(band_count_)) {
    double* to = gathered_.data();
    for (const double* factor : factors) {
      to = std::copy_n(factor + terms_[band.first].offset, band.count * band.width, to);
    }
    workers.gemm(std::ssize(factors) * band.count, band.rows * r, band.width, 1.0,
                 {gathered_.data(), band.width}, triples_->in(),
                 band.prepared.out(entry * band.count), false);
  }
}

void Algebra::multiply(Index entry, const double* other, double* out) const {
  const Kernels& k = kernels();
  const Index r = triples_->rows();
  for (const Band& band : std::span(bands_).first(band_count_)) {
    const Index at = terms_[band.first].offset;
    k.gemm(band.count, band.width, band.width, 1.0, {other + at, band.width},
           {prepared(entry, 0), r}, {out + at, band.width}, false);
  }
  for (Index a = 1; a < std::ssize(terms_); ++a) {
    const double* matrix = prepared(entry, a);
    const Index rows = bands_[terms_[a].band].rows;
    for (const HermiteProduct& p : triples_of(a)) {
      const Index from_width = terms_[p.j].width;
      const Index to_width = terms_[p.k].width;
      const double* from = other + terms_[p.j].offset;
      double* to = out + terms_[p.k].offset;
      if (from_width == 1 && to_width == 1) {
        *to += p.value * *matrix * *from;
      } else if (from_width <= rows && to_width > 1) {
        k.gemm(1, to_width, from_width, p.value, {from, 0}, {matrix, r}, {to, 0}, true);
      } else {
        for (Index i = 0; i < to_width; ++i) {
          to[i] += p.value * k.dot(matrix + i * r, from, from_width);
        }
      }
    }
  }
}

void Algebra::multiply_half(Index entry, const Matrix& rows, Matrix& out) const {
  const Index r = triples_->rows();
  const Index n = length();
  out.zero(rows.rows(), n);
  for (const HermiteProduct& p : products_) {
    if (p.j < p.k) continue;
    const NoiseTerm& from = terms_[p.j];
    const NoiseTerm& to = terms_[p.k];
    kernels().gemm(rows.rows(), to.width, from.width, p.j == p.k ? p.value : 2 * p.value,
                   {rows.data() + from.offset, n}, {prepared(entry, p.i), r},
                   {out.data() + to.offset, n}, true);
  }
}

void Algebra::add_noise_times(int mode, double weight, const double* other, double* out) const {
  for (const HermiteProduct& p : triples_of(mode + 1)) {
    double* to = out + terms_[p.k].offset;
    kernels().combine(to, to, weight * p.value, other + terms_[p.j].offset,
                      std::min(terms_[p.j].width, terms_[p.k].width));
  }
}

}  // namespace dgpc::detail
