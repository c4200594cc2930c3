// Interpolation from a lattice of doubles to scattered points, and its transpose. A stencil is a
// run of memory in each of some rows. It is compiled once for each instruction set, under the name
// ENTRY.
#include "export.hpp"
#include "records.hpp"

namespace {

// Vectors of a run that are summed side by side.
constexpr int kSideBySide = 10;

// Sums the rows of one point into `run`, or on the way back adds `run` to each, from `at` on.
// `Part` is a vector, or a number for what is left at the end.
template <class Part, int count, bool back>
INLINE void over_rows(const Stencils& job, Index point, Index at, Index length) {
  constexpr int size = sizeof(Part) / sizeof(double);
  const double *first = job.first + point * job.rows[0], *second = job.second + point * job.rows[1];
  for (; at + count * size <= length; at += count * size) {
    Part parts[count] = {};
    UNROLLED for (int v = 0; back && v < count; v++) parts[v] = load<Part>(job.run + at + v * size);
    for (Index i = 0; i < job.rows[0]; i++) {
      double* row = job.lattice + job.offsets[point] + i * job.strides[0] + at;
      for (Index j = 0; j < job.rows[1]; j++, row += job.strides[1]) {
        const double weight = first[i] * second[j];
        UNROLLED for (int v = 0; v < count; v++) {
          const Part value = load<Part>(row + v * size);
          if (back) store(row + v * size, value + parts[v] * weight);
          if (!back) parts[v] += value * weight;
        }
      }
    }
    UNROLLED for (int v = 0; !back && v < count; v++) store(job.run + at + v * size, parts[v]);
  }
  using Two = double __attribute__((vector_size(16)));
  if constexpr (count > 1) {
    over_rows<Part, count - 1, back>(job, point, at, length);
  } else if constexpr (size > 2) {
    over_rows<Two, size / 2 - 1, back>(job, point, at, length);
  } else if constexpr (size == 2) {
    over_rows<double, 1, back>(job, point, at, length);
  }
}

template <bool back>
void at_point(const Stencils& job, Index point) {
  const double* weights = job.along + point * job.length;
  double* values = job.values + point * job.components;
  for (Index c = 0; back && c < job.components; c++) {
    for (Index k = 0; k < job.length; k++) job.run[k * job.components + c] = weights[k] * values[c];
  }
  over_rows<Vector, kSideBySide, back>(job, point, 0, job.length * job.components);
  for (Index c = 0; !back && c < job.components; c++) {
    double sum = 0;
    for (Index k = 0; k < job.length; k++) sum += weights[k] * job.run[k * job.components + c];
    values[c] = sum;
  }
}

}  // namespace

EXPORT int ENTRY(const void* record, Index back) {
  const Stencils job = *static_cast<const Stencils*>(record);
  for (Index point = 0; point < job.count; point++) {
    back ? at_point<true>(job, point) : at_point<false>(job, point);
  }
  return 0;
}
