// Transforms in place: by decimation in frequency forwards and in time backwards, so that a
// spectrum is never put in order. Neither way is scaled.
#pragma once

#include "dft.hpp"

namespace {

// Pieces of up to this many bytes stay in the first cache through all their levels.
constexpr Index kCached = 24 * 1024;

// The cells of padded lines. The first level reads them from here, and takes the padding as zero.
// On the way back the last level writes them here, and nothing else.
struct Ends {
  Complex* cells;
  // From one cell to the next, and from one line to the next.
  Index step, pitch;
  Window window;
  // The bytes from a cell to one that will soon be read.
  Index ahead = 0;

  INLINE bool holds(Index point) const {
    return static_cast<__UINT64_TYPE__>(point - window.start) <
           static_cast<__UINT64_TYPE__>(window.count);
  }
  INLINE Complex& operator[](Index point) const { return cells[(point - window.start) * step]; }
};

template <int room, bool back, bool has_twiddles, bool is_end>
INLINE void butterfly(Complex* x, Index first, Index stride, int radix, const Scalar* twiddles,
                      const Scalar* roots, const Ends& ends) {
  Complex a[room];
  if (room != kLargestRadix) radix = room;
  if (radix < 2) __builtin_unreachable();
  for_each<room>(0, radix, [&](int k) __attribute__((always_inline)) {
    const Index point = first + k * stride;
    if (is_end && !back) {
      a[k] = Complex{};
      if (ends.holds(point)) {
        prefetch(&ends[point], ends.ahead, sizeof(Complex));
        a[k] = ends[point];
      }
    } else {
      a[k] = back && has_twiddles && k ? rotated<true>(x[point], twiddles[k]) : x[point];
    }
  });
  dft<room, back>(a, radix, roots);
  for_each<room>(0, radix, [&](int k) __attribute__((always_inline)) {
    const Index point = first + k * stride;
    if (is_end && back) {
      if (ends.holds(point)) ends[point] = a[k];
    } else {
      x[point] = !back && has_twiddles && k ? rotated<false>(a[k], twiddles[k]) : a[k];
    }
  });
}

template <int room, bool back, bool is_end>
__attribute__((noinline)) void butterflies(const Level& level, Complex* x, Index length,
                                           const Ends& given) {
  const int radix = room == kLargestRadix ? level.radix : room;
  const Index size = level.size, stride = size / radix;
  const Scalar* twiddles = level.twiddles;
  Ends ends = is_end ? given : Ends{};
  Scalar roots[room] = {};
  for (int k = 0; k < radix; k++) roots[k] = level.roots[k];
  if (stride == 1) {
    for (Complex* block = x; block < x + length; block += radix, ends.cells += ends.pitch) {
      butterfly<room, back, false, is_end>(block, 0, 1, radix, nullptr, roots, ends);
    }
    return;
  }
  for (Complex* block = x; block < x + length; block += size, ends.cells += ends.pitch) {
    for (Index j = 0; j < stride; j++) {
      butterfly<room, back, true, is_end>(block, j, stride, radix, twiddles + j * radix, roots,
                                          ends);
    }
  }
}

template <bool back, bool is_end, int radix = 2>
INLINE void one_level(const Level& level, Complex* x, Index length, const Ends& ends) {
  if constexpr (radix > kLargestUnrolled) {
    butterflies<kLargestRadix, back, is_end>(level, x, length, ends);
  } else {
    if constexpr (is_unrolled(radix)) {
      if (level.radix == radix) return butterflies<radix, back, is_end>(level, x, length, ends);
    }
    one_level<back, is_end, radix + 1>(level, x, length, ends);
  }
}

template <bool back>
void inner_levels(Fft fft, Complex* x, Index length) {
  if (!fft.depth) return;
  const Level& top = fft.levels[0];
  if (fft.depth > 1 && length > top.size && length * Index{sizeof(Complex)} > kCached) {
    for (Index at = 0; at < length; at += top.size) inner_levels<back>(fft, x + at, top.size);
    return;
  }
  if (!back) one_level<back, false>(top, x, length, {});
  inner_levels<back>({fft.depth - 1, fft.levels + 1}, x, length);
  if (back) one_level<back, false>(top, x, length, {});
}

// Transforms `count` lines that lie one after another, from or to their cells.
// Those may be the lines' own points. Without levels, the cells are only copied.
template <bool back>
void transform(Fft fft, Complex* x, Index size, Index count, Ends ends) {
  if (!fft.depth) {
    for (Complex* line = x; line < x + count * size; line += size, ends.cells += ends.pitch) {
      for (Index point = 0; point < size; point++) {
        if (!back) line[point] = ends.holds(point) ? ends[point] : Complex{};
        if (back && ends.holds(point)) ends[point] = line[point];
      }
    }
    return;
  }
  if (!back) one_level<back, true>(fft.levels[0], x, count * size, ends);
  inner_levels<back>({fft.depth - 1, fft.levels + 1}, x, count * size);
  if (back) one_level<back, true>(fft.levels[0], x, count * size, ends);
}

// The same for one line, whose cells lie in its window.
template <bool back>
INLINE void transform(Fft fft, Complex* line, Index size, Window window) {
  if (fft.depth) transform<back>(fft, line, size, 1, {line + window.start, 1, 0, window});
}

}  // namespace
