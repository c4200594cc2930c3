// Between the corner of the near stage's spectrum and the frames of the far stage. Over the
// magnet, each wave of a frame is a sum of a few low harmonics, so the way is a small real matrix
// along each axis: one for the cosines, and one for the sines.
#pragma once

#include "records.hpp"

namespace {

// Rows or columns that are summed side by side. Python pads and lays out the matrices to suit.
constexpr int kTile = 6;

// Along y or z, in place, from `inputs` to `outputs` frequencies. Both run from the most negative
// to the most positive, so cosines see the sums of opposite pairs and sines their differences.
void fold_line(Fold fold, Index inputs, Index outputs, Complex* line, Complex* scratch) {
  const Index half = (inputs + 1) / 2, rows = (outputs + 1) / 2;
  Complex *sums = scratch, *differences = scratch + half;
  for (Index k = 0; k < half; k++) {
    const Complex upper = line[inputs / 2 + k], lower = line[half - 1 - k];
    sums[k] = upper + lower;
    differences[k] = upper - lower;
  }
  const auto apply = [half](const Real* matrix, const Complex* values, Complex(&result)[kTile]) {
    Complex tile[kTile] = {};
    for (Index k = 0; k < half; k++) {
      UNROLLED for (int i = 0; i < kTile; i++) tile[i] += values[k] * matrix[k * kTile + i];
    }
    UNROLLED for (int i = 0; i < kTile; i++) result[i] = tile[i];
  };
  for (Index first = 0; first < rows; first += kTile) {
    Complex even[kTile], odd[kTile];
    apply(fold.even + first * half, sums, even);
    apply(fold.odd + first * half, differences, odd);
    for (Index i = 0; i < least(kTile, rows - first); i++) {
      line[rows - 1 - first - i] = even[i] - odd[i];
      line[outputs / 2 + first + i] = even[i] + odd[i];
    }
  }
}

// Between the exponentials of opposite frequencies along y and z, and their cosine and sine. Only
// the latter are spectra of real lines along the lead axis, as `map_lead` needs them.
template <bool to_real>
void pair_up(const Columns& columns, Complex* values) {
  for (Index i = 0; values && i < columns.count; i++) {
    const Index partner = columns.partners[i];
    if (partner <= i) continue;
    const Complex a = values[i], b = to_real ? values[partner] : turned<true>(values[partner]);
    values[i] = to_real ? (a + b) * Real{0.5} : a + b;
    values[partner] = to_real ? turned<false>(a - b) * Real{0.5} : a - b;
  }
}

struct Blocks {
  Complex* values;
  Index count;
};

// Along the lead axis, whose frequencies lie in the lanes, for one piece of the columns. The real
// parts go with the cosines and the imaginary parts with the sines.
void map_lead(const Corner& corner, const Complex* matrix, Blocks in, Blocks out, Index columns,
              Index item) {
  const Index last = least((item + 1) * corner.piece, columns);
  for (Index first = item * corner.piece; first < last; first += kTile) {
    const Complex* row = matrix;
    for (Index block = 0; block < out.count; block++) {
      Complex tile[kTile] = {};
      for (Index source = 0; source < in.count; source++) {
        const Real* values =
            reinterpret_cast<const Real*>(in.values + source * corner.pitch + first);
        for (int lane = 0; lane < kLanes; lane++, row++) {
          UNROLLED for (int i = 0; i < kTile; i++) {
            tile[i].re += row->re * values[2 * i * kLanes + lane];
            tile[i].im += row->im * values[(2 * i + 1) * kLanes + lane];
          }
        }
      }
      Complex* result = out.values + block * corner.pitch + first;
      UNROLLED for (int i = 0; i < kTile; i++) result[i] = tile[i];
    }
  }
}

}  // namespace
