// Transforms in place: by decimation in frequency forwards and in time backwards, so that a
// spectrum is never put in order. Neither way is scaled.
#pragma once

#include "records.hpp"

namespace {

constexpr int kLargestRadix = 127;
// Pieces of up to this many bytes stay in the first cache through all their levels.
constexpr Index kCached = 24 * 1024;

// The DFT of an odd number of points, from the sums and differences of opposite pairs.
// `room` is the radix if that is known here, and an upper bound otherwise.
template <int room, bool back>
INLINE void odd_dft(Complex* a, int radix, const Scalar* roots) {
  const int half = radix / 2;
  const Complex first = a[0];
  Complex sums[room / 2], differences[room / 2];
  for (int j = 0; j < half; j++) {
    sums[j] = a[j + 1] + a[radix - 1 - j];
    differences[j] = a[j + 1] - a[radix - 1 - j];
    a[0] += sums[j];
  }
  _Pragma("GCC unroll 3") for (int k = 1; k <= half; k++) {
    Complex even = first + sums[0] * roots[k].re, odd = differences[0] * roots[k].im;
    _Pragma("GCC unroll 2") for (int j = 1, power = k; j < half; j++) {
      power += power + k < radix ? k : k - radix;
      even += sums[j] * roots[power].re;
      odd += differences[j] * roots[power].im;
    }
    a[k] = even + turned<back>(odd);
    a[radix - k] = even - turned<back>(odd);
  }
}

// The DFT of 2, 4 or 8 points, from those of the even and the odd ones.
template <int radix, bool back>
INLINE void even_dft(Complex* a) {
  if constexpr (radix > 1) {
    constexpr int half = radix / 2;
    constexpr Real root_half = 0.70710678118654752440;
    Complex even[half], odd[half];
    UNROLLED for (int k = 0; k < half; k++) even[k] = a[2 * k], odd[k] = a[2 * k + 1];
    even_dft<half, back>(even);
    even_dft<half, back>(odd);
    UNROLLED for (int k = 0; k < half; k++) {
      const int eighths = 8 * k / radix;
      Complex term = eighths & 2 ? turned<back>(odd[k]) : odd[k];
      if (eighths & 1) term = (term + turned<back>(term)) * root_half;
      a[k] = even[k] + term;
      a[k + half] = even[k] - term;
    }
  }
}

template <int room, bool back, bool has_twiddles>
INLINE void butterfly(Complex* x, Index stride, int radix, const Scalar* twiddles,
                      const Scalar* roots) {
  Complex a[room];
  a[0] = x[0];
  _Pragma("GCC unroll 8") for (int k = 1; k < radix; k++) {
    a[k] = back && has_twiddles ? rotated<true>(x[k * stride], twiddles[k]) : x[k * stride];
  }
  if constexpr (room % 2) {
    odd_dft<room, back>(a, radix, roots);
  } else {
    even_dft<room, back>(a);
  }
  x[0] = a[0];
  _Pragma("GCC unroll 8") for (int k = 1; k < radix; k++) {
    x[k * stride] = !back && has_twiddles ? rotated<false>(a[k], twiddles[k]) : a[k];
  }
}

template <int room, bool back>
__attribute__((noinline)) void butterflies(const Level level, Complex* x, Index length) {
  const int radix = room == kLargestRadix ? level.radix : room;
  const Index stride = level.size / radix;
  Scalar roots[room] = {};
  for (int k = 0; k < radix; k++) roots[k] = level.roots[k];
  for (Complex* block = x; block < x + length; block += level.size) {
    butterfly<room, back, false>(block, stride, radix, nullptr, roots);
    for (Index j = 1; j < stride; j++) {
      butterfly<room, back, true>(block + j, stride, radix, level.twiddles + j * radix, roots);
    }
  }
}

template <bool back>
void one_level(const Level& level, Complex* x, Index length) {
  switch (level.radix) {
    case 2:
      return butterflies<2, back>(level, x, length);
    case 3:
      return butterflies<3, back>(level, x, length);
    case 4:
      return butterflies<4, back>(level, x, length);
    case 5:
      return butterflies<5, back>(level, x, length);
    case 7:
      return butterflies<7, back>(level, x, length);
    case 8:
      return butterflies<8, back>(level, x, length);
    default:
      return butterflies<kLargestRadix, back>(level, x, length);
  }
}

// Transforms lines that lie one after another, with `length` points in all.
template <bool back>
void transform(Fft fft, Complex* x, Index length) {
  if (!fft.depth) return;
  const Level& top = fft.levels[0];
  if (length > top.size && length * Index{sizeof(Complex)} > kCached) {
    for (Index at = 0; at < length; at += top.size) transform<back>(fft, x + at, top.size);
    return;
  }
  if (!back) one_level<back>(top, x, length);
  transform<back>({fft.depth - 1, fft.levels + 1}, x, length);
  if (back) one_level<back>(top, x, length);
}

}  // namespace
