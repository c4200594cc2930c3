// Small matrix products, on strips of one or two vectors' worth of columns.
#pragma once

#include "records.hpp"

namespace {

// Rows of a strip that are summed side by side, as many as the registers hold.
constexpr int kTileRows = VECTOR_BYTES == 64 ? 10 : 6;

// Hands out the work space. If there is none, it only counts, so that Python can be told the need.
struct Space {
  char* start;
  Index used = 0;

  template <class Value>
  Value* take(Index count) {
    const auto address = reinterpret_cast<__UINTPTR_TYPE__>(start) + used;
    used += (count * Index(sizeof(Value)) + kCacheLine - 1) & -kCacheLine;
    return reinterpret_cast<Value*>(address);
  }
};

template <int vectors>
struct Width {
  static constexpr int value = vectors;
};

// Calls `work` with the width of each strip and its first column.
template <class Work>
INLINE void by_strips(Index columns, Work work) {
  Index at = 0;
  for (; columns - at > kLanes; at += 2 * kLanes) work(Width<2>{}, at);
  if (at < columns) work(Width<1>{}, at);
}

INLINE Index vectors_for(Index columns) { return (columns + kLanes - 1) / kLanes; }

// Copies a matrix with any steps into C order.
inline void copy_matrix(Real* __restrict to, const double* __restrict from, Index rows,
                        Index row_step, Index columns, Index step, double factor = 1) {
  for (Index i = 0; i < rows; i++, from += row_step, to += columns) {
    Index j = 0;
    for (; step == 1 && j + 4 <= columns; j += 4) {
      UNROLLED for (int n = 0; n < 4; n++) to[j + n] = from[j + n] * factor;
    }
    for (; j < columns; j++) to[j] = from[j * step] * factor;
  }
}

// Copies rows into a strip, whose lanes beyond the `left` columns are zero.
template <int width>
void read_strip(Vector* strip, const double* __restrict from, Index rows, Index row_step,
                Index left) {
  constexpr int size = width * kLanes;
  Real* __restrict to = reinterpret_cast<Real*>(strip);
  for (Index i = 0; i < rows; i++, from += row_step, to += size) {
    if (left >= size) {
      for (int n = 0; n < size; n++) to[n] = from[n];
    } else {
      UNROLLED for (int v = 0; v < width; v++) store(to + v * kLanes, Vector{});
      for (int n = 0; n < left; n++) to[n] = from[n];
    }
  }
}

// Adds a strip to such rows.
template <int width>
void add_strip(const Vector* strip, double* __restrict to, Index rows, Index row_step, Index left) {
  constexpr int size = width * kLanes;
  const Real* __restrict from = reinterpret_cast<const Real*>(strip);
  for (Index i = 0; i < rows; i++, to += row_step, from += size) {
    if (left >= size) {
      for (int n = 0; n < size; n++) to[n] += from[n];
    } else {
      for (int n = 0; n < left; n++) to[n] += from[n];
    }
  }
}

inline void clear(Vector* vectors, Index count) {
  for (Index i = 0; i < count; i++) vectors[i] = Vector{};
}

template <int width, int rows, bool adds>
INLINE void tile(Index count, const Real* matrix, Index pitch, const Vector* strip, Index depth,
                 Vector* result, Index step) {
  if constexpr (rows > 1) {
    if (count < rows) {
      return tile<width, rows - 1, adds>(count, matrix, pitch, strip, depth, result, step);
    }
  }
  Vector sums[rows][width] = {};
  for (const Vector* end = strip + depth * width; strip < end; strip += width, matrix += pitch) {
    UNROLLED for (int i = 0; i < rows; i++) {
      UNROLLED for (int v = 0; v < width; v++) sums[i][v] += strip[v] * matrix[i];
    }
  }
  UNROLLED for (int i = 0; i < rows; i++, result += step * width) {
    UNROLLED for (int v = 0; v < width; v++) result[v] = adds ? result[v] + sums[i][v] : sums[i][v];
  }
}

// The transpose of a matrix of `depth` by `rows` entries, times a strip. The rows of the result lie
// `step` apart, and the product replaces them unless it `adds`.
template <int width, bool adds = false>
__attribute__((noinline)) void multiply(const Real* matrix, Index depth, Index rows,
                                        const Vector* strip, Vector* result, Index step = 1) {
  for (Index at = 0; at < rows;) {
    // A last tile of few rows would wait for its own sums, so the last two share evenly.
    const Index left = rows - at;
    const Index count = left >= 2 * kTileRows ? kTileRows : left > kTileRows ? left / 2 : left;
    tile<width, kTileRows, adds>(count, matrix + at, rows, strip, depth, result + at * step * width,
                                 step);
    at += count;
  }
}

}  // namespace
