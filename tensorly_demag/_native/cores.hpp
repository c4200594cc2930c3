// Contractions of a Tucker core, slab by slab, with matrices for each Gaussian.
#pragma once

#include "strips.hpp"

namespace {

// The last product of a projection takes so many Gaussians together that it is about this deep.
constexpr Index kDepth = 48;

// Each slab becomes a matrix whose rows belong to the mode that is contracted first.
inline void copy_slabs(Real* to, const Core& core) {
  const auto [slabs, middle, first] = core.lengths;
  for (Index i = 0; i < slabs; i++) {
    copy_matrix(to + i * first * middle, core.entries + i * core.steps[0], first, core.steps[2],
                middle, core.steps[1]);
  }
}

// With one slab's share of the columns, sums one fibre or adds to the other kind.
template <int width>
INLINE void finish(const Fibre& fibre, const Vector* begun, Index middle, Index slab,
                   const Vector* columns, Vector* result) {
  if (fibre.is_along_slabs) {
    Vector sums[2][width] = {};
    Index j = 0;
    for (; j + 1 < middle; j += 2) {
      UNROLLED for (int v = 0; v < 2 * width; v++) sums[v / width][v % width] +=
          begun[j * width + v] * columns[j * width + v];
    }
    UNROLLED for (int v = 0; v < width; v++) {
      if (j < middle) sums[0][v] += begun[j * width + v] * columns[j * width + v];
      result[slab * width + v] = sums[0][v] + sums[1][v];
    }
  } else {
    Vector own[width];
    UNROLLED for (int v = 0; v < width; v++) own[v] = columns[slab * width + v];
    for (Index j = 0; j < middle; j++) {
      UNROLLED for (int v = 0; v < width; v++) result[j * width + v] +=
          begun[j * width + v] * own[v];
    }
  }
}

inline void find_fibres(const Fibres& job, Space& space) {
  const Index slabs = job.core.lengths[0];
  const Index middle = job.core.lengths[1], first = job.core.lengths[2], pitch = job.pitch;
  const Index room = 2 * greatest(slabs, middle);
  Real* const core = space.take<Real>(slabs * first * middle);
  Vector *const common = space.take<Vector>(2 * first), *const begun = space.take<Vector>(room);
  Vector* const columns = space.take<Vector>(job.count * room);
  Vector* const results = space.take<Vector>(job.count * room);
  if (!space.start) return;
  copy_slabs(core, job.core);
  const auto rows_of = [&](bool along_slabs) { return along_slabs ? slabs : middle; };
  by_strips(job.columns.count, [&](auto vectors, Index done) {
    constexpr int width = vectors.value;
    const Index at = job.columns.start + done, left = job.columns.count - done;
    read_strip<width>(common, job.common + at, first, pitch, left);
    for (Index n = 0; n < job.count; n++) {
      const Index rows = rows_of(!job.fibres[n].is_along_slabs);
      read_strip<width>(columns + n * room, job.fibres[n].columns + at, rows, pitch, left);
    }
    clear(results, job.count * room);
    for (Index i = 0; i < slabs; i++) {
      multiply<width>(core + i * first * middle, first, middle, common, begun);
      for (Index n = 0; n < job.count; n++) {
        finish<width>(job.fibres[n], begun, middle, i, columns + n * room, results + n * room);
      }
    }
    for (Index n = 0; n < job.count; n++) {
      const Index rows = rows_of(job.fibres[n].is_along_slabs);
      add_strip<width>(results + n * room, job.fibres[n].result + at, rows, pitch, left);
    }
  });
}

inline void project(const Projection& job, Space& space) {
  const Index slabs = job.core.lengths[0];
  const Index middle = job.core.lengths[1], first = job.core.lengths[2];
  const Index high = job.lengths[0], wide = job.lengths[1], deep = job.lengths[2];
  const Index terms = job.gaussians, together = least(greatest(kDepth / slabs, 1), terms);
  Real* const core = space.take<Real>(slabs * first * middle);
  Real* const along_slabs = space.take<Real>(terms * slabs * high);
  Real* const along_middle = space.take<Real>(terms * middle * wide);
  Vector *const along_first = space.take<Vector>(2 * first),
                *begun = space.take<Vector>(2 * middle);
  Vector* const batch = space.take<Vector>(2 * wide * together * slabs);
  Vector* const result = space.take<Vector>(2 * wide * high);
  if (!space.start) return;
  copy_slabs(core, job.core);
  const auto matrix = [&](int mode, Index row, Index k) {
    return job.matrices[mode] + (row * job.gaussians + k) * job.lengths[mode];
  };
  for (Index k = 0; k < terms; k++) {
    copy_matrix(along_slabs + k * slabs * high, matrix(0, 0, k), slabs, job.gaussians * high, high,
                1, job.weights[k]);
    copy_matrix(along_middle + k * middle * wide, matrix(1, 0, k), middle, job.gaussians * wide,
                wide, 1);
  }
  by_strips(job.columns.count, [&](auto vectors, Index done) {
    constexpr int width = vectors.value;
    const Index at = job.columns.start + done, left = job.columns.count - done;
    clear(result, width * wide * high);
    for (Index start = 0; start < terms; start += together) {
      const Index stop = least(start + together, terms), depth = (stop - start) * slabs;
      for (Index k = start, row = 0; k < stop; k++) {
        read_strip<width>(along_first, matrix(2, 0, k) + at, first, job.gaussians * deep, left);
        for (Index i = 0; i < slabs; i++, row++) {
          multiply<width>(core + i * first * middle, first, middle, along_first, begun);
          multiply<width>(along_middle + k * middle * wide, middle, wide, begun,
                          batch + row * width, depth);
        }
      }
      for (Index j = 0; j < wide; j++) {
        multiply<width, true>(along_slabs + start * slabs * high, depth, high,
                              batch + j * depth * width, result + j * high * width);
      }
    }
    for (Index j = 0; j < wide; j++) {
      add_strip<width>(result + j * high * width, job.result + j * deep + at, high, wide * deep,
                       left);
    }
  });
}

}  // namespace
