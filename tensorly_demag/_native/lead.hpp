// The first and the last pass: real transforms along the lead axis. A column is one line of the
// array along that axis, and the lanes are neighbouring columns. Two vectors of columns go through
// each complex transform, as its real and its imaginary part.
//
// The spectrum has the array's own layout, with rows 2k and 2k + 1 for the two parts of frequency
// k. So it can lie in the result's memory.
#pragma once

#include "fft.hpp"

namespace {

constexpr int kLargestGroup = 16;
// Rows are too far apart for the processor to foresee, so they are asked for this many ahead.
constexpr int kRowsAhead = 16;

// Up to one vector of neighbouring columns, in an array with any strides.
class Strip {
 public:
  Strip() = default;

  Strip(const Cells& cells, Index first, Index last)
      : count_(least(last - first, kLanes)), is_single_(cells.is_single) {
    is_packed_ = count_ == kLanes && is_single_ == (sizeof(Real) == sizeof(float));
    for (Index lane = 0; lane < count_; lane++) {
      const Index cell = (first + lane) / cells.components;
      offsets_[lane] = cell / cells.inner * cells.strides[1] +
                       cell % cells.inner * cells.strides[2] +
                       (first + lane) % cells.components * cells.strides[3];
      is_packed_ &= offsets_[lane] == offsets_[0] + lane * Index{sizeof(Real)};
    }
  }

  INLINE Vector read(const char* row, Index ahead) const {
    if (count_ > 0) prefetch(row, ahead + offsets_[0], 1);
    if (is_packed_) return load<Vector>(row + offsets_[0]);
    Vector vector = {};
    for (Index lane = 0; lane < count_; lane++) {
      const char* address = row + offsets_[lane];
      vector[lane] = is_single_ ? load<float>(address) : load<double>(address);
    }
    return vector;
  }

  INLINE void write(char* row, Vector vector) const {
    if (is_packed_) return store(row + offsets_[0], vector);
    for (Index lane = 0; lane < count_; lane++) store<Real>(row + offsets_[lane], vector[lane]);
  }

 private:
  Index count_, offsets_[kLanes];
  bool is_single_, is_packed_;
};

// The columns of one item of work, as pairs of strips.
struct Group {
  Index columns, first, pairs;
  Strip strips[kLargestGroup][2];

  Group(const Lead& lead, const Cells& cells, Index columns, Index item)
      : columns(columns),
        first(item * lead.group * 2 * kLanes),
        pairs(least(lead.group, (columns - first + 2 * kLanes - 1) / (2 * kLanes))) {
    for (Index pair = 0; pair < pairs; pair++) {
      strips[pair][0] = Strip(cells, column(pair), columns);
      strips[pair][1] = Strip(cells, column(pair) + kLanes, columns);
    }
  }

  Index column(Index pair) const { return first + pair * 2 * kLanes; }
};

// One frequency of a spectrum. Where the pitch has room, zeros fill up the last vector.
class Frequency {
 public:
  Frequency(const Rows& rows, Index columns, Index k)
      : re_(rows[2 * k]),
        im_(rows[2 * k + 1]),
        end_(least(rows.pitch, (columns + kLanes - 1) / kLanes * kLanes)) {}

  INLINE void expect(Index column, Index count) const {
    prefetch(re_, column * sizeof(Real), count * sizeof(Real));
    prefetch(im_, column * sizeof(Real), count * sizeof(Real));
  }

  INLINE Complex read(Index column) const {
    if (column >= end_) return Complex{};
    return {load(re_ + column, end_ - column), load(im_ + column, end_ - column)};
  }

  INLINE void write(Index column, Complex value) const {
    if (column >= end_) return;
    store(re_ + column, end_ - column, value.re);
    store(im_ + column, end_ - column, value.im);
  }

 private:
  Real *re_, *im_;
  Index end_;
};

// From the source to its spectrum. Returns the sum of the squares that it read.
double lead_forward(const Call& call, Index item, Complex* lines) {
  const Lead lead = call.plan->lead;
  const Group group(lead, call.source, call.plan->near.source.count, item);
  const Index pitch = lead.length + 1, stride = call.source.strides[0];
  const Index count = call.plan->near.blocks * kLanes;
  Vector squares = {};
  for (Index i = 0; i < lead.source.count; i++) {
    const char* row = call.source.data + i * stride;
    const Index at = lead.source.start + i;
    for (Index pair = 0; pair < group.pairs; pair++) {
      const Complex value = {group.strips[pair][0].read(row, kRowsAhead * stride),
                             group.strips[pair][1].read(row, kRowsAhead * stride)};
      squares += value.re * value.re + value.im * value.im;
      lines[pair * pitch + at] = rotated<false>(value, lead.tilt[at]);
    }
  }
  for (Complex* line = lines; line < lines + group.pairs * pitch; line += pitch) {
    clear(line, line + lead.source.start);
    clear(line + lead.source.start + lead.source.count, line + pitch);
    transform<false>(lead.fft, line, lead.length);
  }
  // Items start at different rows, or threads would all fault on the same fresh page at once.
  for (Index done = 0, k = item * 5 % 8 * count / 8; done < count;
       done++, k = k + 1 < count ? k + 1 : 0) {
    const Frequency frequency(call.input, group.columns, k);
    const Frequency next(call.input, group.columns, least(k + 8, count - 1));
    for (Index pair = 0; pair < group.pairs; pair++) {
      const Complex own = lines[pair * pitch + lead.positions[k]] * Real{0.5};
      const Complex partner = conjugate(lines[pair * pitch + lead.partners[k]]) * Real{0.5};
      next.expect(group.column(pair), 2 * kLanes);
      frequency.write(group.column(pair), own + partner);
      frequency.write(group.column(pair) + kLanes, turned<false>(own - partner));
    }
  }
  return total(squares);
}

// From the result's spectrum to the result. Returns the sum of its squares, before the factor.
double lead_backward(const Call& call, Index item, Complex* lines) {
  const Lead lead = call.plan->lead;
  const Group group(lead, call.target, call.plan->near.target.count, item);
  const Index pitch = lead.length + 1, count = call.plan->near.blocks * kLanes;
  for (Index k = 0; k < count; k++) {
    const Frequency frequency(call.output, group.columns, k);
    const Frequency next(call.output, group.columns, least(k + 8, count - 1));
    const Index position = lead.positions[k], partner = lead.partners[k];
    for (Index pair = 0; pair < group.pairs; pair++) {
      next.expect(group.column(pair), 2 * kLanes);
      const Complex a = frequency.read(group.column(pair)) * Real{0.5};
      const Complex ib = turned<true>(frequency.read(group.column(pair) + kLanes)) * Real{0.5};
      const Complex opposite = conjugate(a - ib);
      lines[pair * pitch + partner] = opposite;
      lines[pair * pitch + position] = position == partner ? a + ib + opposite : a + ib;
    }
  }
  for (Index pair = 0; pair < group.pairs; pair++) {
    transform<true>(lead.fft, lines + pair * pitch, lead.length);
  }
  const Real factor = call.factor;
  Vector squares = {};
  for (Index i = 0; i < lead.target.count; i++) {
    char* row = call.target.data + i * call.target.strides[0];
    const Index at = lead.target.start + i;
    for (Index pair = 0; pair < group.pairs; pair++) {
      const Complex value = rotated<true>(lines[pair * pitch + at], lead.tilt[at]);
      squares += value.re * value.re + value.im * value.im;
      group.strips[pair][0].write(row, value.re * factor);
      group.strips[pair][1].write(row, value.im * factor);
    }
  }
  return total(squares);
}

}  // namespace
