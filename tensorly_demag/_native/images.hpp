// Sums over the frequencies of one axis, between the spectra of a factor, a banded table of the
// Gaussians, and the spectra of some samples. The way `back` is the transpose.
#pragma once

#include "strips.hpp"

namespace {

// So many frequencies stay in the first cache, and so many columns of a factor share a copy of
// them.
constexpr Index kRun = 64, kColumns = 20;

// From the samples' spectra over a run to one column's sums for each row of the band, or back.
template <int width, bool back>
INLINE void over_run(const double* spectrum, Index step, const Real* table, Index length,
                     Index rows, Vector* samples, Vector* products, Vector* sums) {
  if (back) multiply<width>(table, rows, length, sums, products);
  for (Index f = 0; f < length; f++, spectrum += step) {
    const Real re = spectrum[0], im = spectrum[1];
    Vector *const real = samples + 2 * f * width, *const imaginary = real + width;
    UNROLLED for (int v = 0; v < width; v++) {
      Vector& product = products[f * width + v];
      if (back) real[v] += product * re, imaginary[v] += product * im;
      if (!back) product = real[v] * re + imaginary[v] * im;
    }
  }
  if (!back) multiply<width, true>(table, length, rows, products, sums);
}

template <bool back>
void over_frequencies(const Images& job, Space& space) {
  const Table& banded = *job.table;
  const Index terms = banded.bands[0].rows, all = terms + banded.mixed, count = job.count;
  Real *const mix = space.take<Real>(terms * banded.mixed), *table = space.take<Real>(all * kRun);
  Vector *const samples = space.take<Vector>(4 * kRun), *products = space.take<Vector>(2 * kRun);
  Vector* const sums = space.take<Vector>(vectors_for(count) * kColumns * all);
  if (!space.start) return;
  // A product takes its matrix transposed.
  const auto copy = [](Real* to, const double* from, Index rows, Index pitch, Index columns,
                       bool turned) {
    turned ? copy_matrix(to, from, columns, 1, rows, pitch)
           : copy_matrix(to, from, rows, pitch, columns, 1);
  };
  copy(mix, banded.mix, terms, banded.mixed, banded.mixed, !back);
  const Index groups = (job.columns + kColumns - 1) / kColumns;
  for (Index group = 0; group < groups; group++) {
    const Index first = group * job.columns / groups;
    const Index columns = (group + 1) * job.columns / groups - first;
    const auto sums_of = [&](int width, Index at, Index c) {
      return sums + (at / kLanes * columns + c * width) * all;
    };
    // Between the values for each Gaussian and the sums for each row of each band.
    const auto exchange = [&](auto vectors, Index at) {
      constexpr int width = vectors.value;
      for (Index c = 0; c < columns; c++) {
        Vector *const by_term = sums_of(width, at, c), *const by_row = by_term + terms * width;
        double* const values = job.values + (first + c) * terms * count + at;
        if (back) {
          read_strip<width>(by_term, values, terms, count, count - at);
          multiply<width>(mix, terms, banded.mixed, by_term, by_row);
        } else {
          multiply<width, true>(mix, banded.mixed, terms, by_row, by_term);
          add_strip<width>(by_term, values, terms, count, count - at);
        }
      }
    };
    back ? by_strips(count, exchange) : clear(sums, vectors_for(count) * columns * all);
    Index row = 0, frequency = 0;
    for (const Band* band = banded.bands; band < banded.bands + banded.count; band++) {
      for (Index start = 0; start < band->length; start += kRun) {
        const Index length = least(kRun, band->length - start);
        copy(table, band->table + start, band->rows, band->length, length, !back);
        by_strips(count, [&](auto vectors, Index at) {
          constexpr int width = vectors.value;
          double* const given = job.samples + 2 * frequency * count + at;
          back ? clear(samples, 2 * length * width)
               : read_strip<width>(samples, given, 2 * length, count, count - at);
          for (Index c = 0; c < columns; c++) {
            over_run<width, back>(job.spectrum + 2 * (frequency * job.columns + first + c),
                                  2 * job.columns, table, length, band->rows, samples, products,
                                  sums_of(width, at, c) + row * width);
          }
          if (back) {
            add_strip<width>(samples, given, 2 * length, count, count - at);
          }
        });
        frequency += length;
      }
      row += band->rows;
    }
    if (!back) by_strips(count, exchange);
  }
}

}  // namespace
