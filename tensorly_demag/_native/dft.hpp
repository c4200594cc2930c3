// The DFTs of a few points, which stay in registers.
#pragma once

#include "records.hpp"

namespace {

constexpr int kLargestRadix = 127, kLargestUnrolled = 12;

// These have code of their own, and any other radix must be odd. A larger one would spill its
// registers, which costs as much as another level.
constexpr bool is_unrolled(int radix) { return radix <= 8 || radix % 2 == 0; }

// A loop that is unrolled for every radix with code of its own.
template <int room, class Step>
INLINE void for_each(int first, int last, Step step) {
  if constexpr (room == kLargestRadix) {
    for (int k = first; k < last; k++) step(k);
  } else {
    UNROLLED for (int k = first; k < last; k++) step(k);
  }
}

// The DFT of an odd number of points, from the sums and differences of opposite pairs.
// `room` is the radix if that is known here, and an upper bound otherwise.
template <int room, bool back>
INLINE void odd_dft(Complex* a, int radix, const Scalar* roots) {
  if (room != kLargestRadix) radix = room;
  const int half = radix / 2;
  const Complex first = a[0];
  Complex sums[room / 2], differences[room / 2];
  for_each<room>(0, half, [&](int j) __attribute__((always_inline)) {
    sums[j] = a[j + 1] + a[radix - 1 - j];
    differences[j] = a[j + 1] - a[radix - 1 - j];
    a[0] += sums[j];
  });
  for_each<room>(1, half + 1, [&](int k) __attribute__((always_inline)) {
    Complex even = first + sums[0] * roots[k].re, odd = differences[0] * roots[k].im;
    int power = k;
    for_each<room>(1, half, [&](int j) __attribute__((always_inline)) {
      power += power + k < radix ? k : k - radix;
      const bool is_low = room == kLargestRadix || power <= half;  // few roots fit the registers
      const Scalar root = roots[is_low ? power : radix - power];
      even += sums[j] * root.re;
      odd = is_low ? odd + differences[j] * root.im : odd - differences[j] * root.im;
    });
    a[k] = even + turned<back>(odd);
    a[radix - k] = even - turned<back>(odd);
  });
}

// The DFT of 2, 4 or 8 points, from those of the even and the odd points.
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

// Any of them. The even and the odd factor of a radix have no common divisor, so by the Chinese
// remainder theorem they make a DFT in two dimensions, with no phases between.
template <int room, bool back>
INLINE void dft(Complex* a, int radix, const Scalar* roots) {
  constexpr int even = room & -room, odd = room / even;
  if constexpr (odd == 1) {
    even_dft<room, back>(a);
  } else if constexpr (even == 1) {
    odd_dft<room, back>(a, radix, roots);
  } else {
    Scalar own[odd];
    Complex rows[even][odd], columns[odd][even];
    UNROLLED for (int j = 0; j < odd; j++) own[j] = roots[j * even];
    UNROLLED for (int i = 0; i < even; i++) {
      UNROLLED for (int j = 0; j < odd; j++) rows[i][j] = a[(i * odd + j * even) % room];
      odd_dft<odd, back>(rows[i], odd, own);
    }
    UNROLLED for (int j = 0; j < odd; j++) {
      UNROLLED for (int i = 0; i < even; i++) columns[j][i] = rows[i][j];
      even_dft<even, back>(columns[j]);
    }
    UNROLLED for (int k = 0; k < room; k++) a[k] = columns[k % odd][k % even];
  }
}

}  // namespace
