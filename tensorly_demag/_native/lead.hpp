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
    Index component = first % cells.components, inner = first / cells.components % cells.inner;
    Index outer = first / cells.components / cells.inner;
    for (Index lane = 0; lane < count_; lane++) {
      offsets_[lane] =
          outer * cells.strides[1] + inner * cells.strides[2] + component * cells.strides[3];
      if (++component == cells.components) component = 0, inner++;
      if (inner == cells.inner) inner = 0, outer++;
      is_packed_ &= offsets_[lane] == offsets_[0] + lane * Index{sizeof(Real)};
    }
  }

  bool follows(const Strip& first, Index strips) const {
    return is_packed_ && offsets_[0] == first.offsets_[0] + strips * VECTOR_BYTES;
  }

  Index offset() const { return offsets_[0]; }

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

  // As `read` for a full strip whose numbers are known to be of this type.
  template <class Number>
  INLINE Vector gather(const char* row) const {
    Vector vector;
    UNROLLED for (int lane = 0; lane < kLanes; lane++) vector[lane] =
        load<Number>(row + offsets_[lane]);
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
  // Whether they are whole vectors, one after another in memory. Their loops then test nothing.
  bool is_plain = true;
  // Whether they are whole vectors, and each column's own numbers lie close, as in most files.
  bool is_lengthwise;
  Strip strips[kLargestGroup][2];

  Group(const Lead& lead, const Cells& cells, Index columns, Index item)
      : columns(columns),
        first(item * lead.group * 2 * kLanes),
        pairs(least(lead.group, (columns - first + 2 * kLanes - 1) / (2 * kLanes))) {
    is_lengthwise =
        column(pairs) <= columns && greatest(cells.strides[0], -cells.strides[0]) < kCacheLine;
    for (Index pair = 0; pair < pairs; pair++) {
      strips[pair][0] = Strip(cells, column(pair), columns);
      strips[pair][1] = Strip(cells, column(pair) + kLanes, columns);
      is_plain = is_plain && strips[pair][0].follows(strips[0][0], 2 * pair) &&
                 strips[pair][1].follows(strips[0][0], 2 * pair + 1);
    }
  }

  Index column(Index pair) const { return first + pair * 2 * kLanes; }
};

// One frequency of a spectrum. Where the pitch has room, zeros fill up the last vector.
template <bool is_plain>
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
    if (is_plain) return {load<Vector>(re_ + column), load<Vector>(im_ + column)};
    if (column >= end_) return Complex{};
    return {load(re_ + column, end_ - column), load(im_ + column, end_ - column)};
  }

  INLINE void write(Index column, Complex value) const {
    if (is_plain) return store(re_ + column, value.re), store(im_ + column, value.im);
    if (column >= end_) return;
    store(re_ + column, end_ - column, value.re);
    store(im_ + column, end_ - column, value.im);
  }

 private:
  Real *re_, *im_;
  Index end_;
};

// The half belongs to the parting of the two columns' spectra, and is cheaper here.
INLINE Scalar half_tilt(const Lead& lead, Index at) {
  return {lead.tilt[at].re / 2, lead.tilt[at].im / 2};
}

// As `rotated`, with no choice of which product to fuse. Every layout then gives the same bits.
INLINE Complex tilted(Complex a, Scalar tilt) {
  return {a.re * tilt.re - held(a.im * tilt.im), a.im * tilt.re + held(a.re * tilt.im)};
}

// Fills the lines from the source, row by row. Returns the sums of the squares that it read.
template <bool is_plain>
INLINE Vector read_rows(const Lead& lead, const Cells& source, const Group& group, Complex* lines) {
  const Index pairs = group.pairs, pitch = lead.length + 1, stride = source.strides[0];
  const char* const data = source.data + (is_plain ? group.strips[0][0].offset() : 0);
  Vector squares = {};
  for (Index i = 0; i < lead.source.count; i++) {
    const char* row = data + i * stride;
    const Index at = lead.source.start + i;
    const Scalar tilt = half_tilt(lead, at);
    for (Index pair = 0; pair < pairs; pair++) {
      if (is_plain) prefetch(row, pair * sizeof(Complex) + kRowsAhead * stride, sizeof(Complex));
      const Complex value = is_plain
                                ? Complex{load<Vector>(row + pair * sizeof(Complex)),
                                          load<Vector>(row + pair * sizeof(Complex) + VECTOR_BYTES)}
                                : Complex{group.strips[pair][0].read(row, kRowsAhead * stride),
                                          group.strips[pair][1].read(row, kRowsAhead * stride)};
      squares += value.re * value.re + value.im * value.im;
      lines[pair * pitch + at] = tilted(value, tilt);
    }
  }
  return squares;
}

// The same line by line, so that the processor has few streams of memory to foresee.
template <class Number>
INLINE Vector read_lines(const Lead& lead, const Cells& source, const Group& group,
                         Complex* lines) {
  const Index stride = source.strides[0];
  Vector squares = {};
  for (Index pair = 0; pair < group.pairs; pair++, lines += lead.length + 1) {
    const Strip re = group.strips[pair][0], im = group.strips[pair][1];
    for (Index i = 0; i < lead.source.count; i++) {
      const char* row = source.data + i * stride;
      const Index at = lead.source.start + i;
      const Complex value = {re.gather<Number>(row), im.gather<Number>(row)};
      squares += value.re * value.re + value.im * value.im;
      lines[at] = tilted(value, half_tilt(lead, at));
    }
  }
  return squares;
}

// From the source to its spectrum. Returns the sum of the squares that it read.
template <bool is_plain>
double to_spectrum(const Call& call, const Group& group, Index item, Complex* lines) {
  const Lead lead = call.plan->lead;
  const Rows rows = call.input;
  const Index pairs = group.pairs, first = group.first, columns = group.columns;
  const Index pitch = lead.length + 1, count = call.plan->near.blocks * kLanes;
  const Vector squares =
      is_plain || !group.is_lengthwise ? read_rows<is_plain>(lead, call.source, group, lines)
      : call.source.is_single          ? read_lines<float>(lead, call.source, group, lines)
                                       : read_lines<double>(lead, call.source, group, lines);
  for (Complex* line = lines; line < lines + pairs * pitch; line += pitch) {
    line[lead.length] = Complex{};
    transform<false>(lead.fft, line, lead.length, lead.source);
  }
  // Items start at different rows, or threads would all fault on the same fresh page at once.
  for (Index done = 0, k = item * 5 % 8 * count / 8; done < count;
       done++, k = k + 1 < count ? k + 1 : 0) {
    const Frequency<is_plain> frequency(rows, columns, k);
    const Frequency<is_plain> next(rows, columns, least(k + 8, count - 1));
    const Index position = lead.positions[k], opposite = lead.partners[k];
    for (Index pair = 0; pair < pairs; pair++) {
      const Complex own = lines[pair * pitch + position];
      const Complex partner = conjugate(lines[pair * pitch + opposite]);
      next.expect(first + pair * 2 * kLanes, 2 * kLanes);
      frequency.write(first + pair * 2 * kLanes, own + partner);
      frequency.write(first + pair * 2 * kLanes + kLanes, turned<false>(own - partner));
    }
  }
  return total(squares);
}

// From the result's spectrum to the result. Returns the sum of its squares, before the factor.
template <bool is_plain>
double from_spectrum(const Call& call, const Group& group, Complex* lines) {
  const Lead lead = call.plan->lead;
  const Rows rows = call.output;
  const Index pairs = group.pairs, first = group.first, columns = group.columns;
  const Index pitch = lead.length + 1, count = call.plan->near.blocks * kLanes;
  for (Index k = 0; k < count; k++) {
    const Frequency<is_plain> frequency(rows, columns, k);
    const Frequency<is_plain> next(rows, columns, least(k + 8, count - 1));
    const Index position = lead.positions[k], partner = lead.partners[k];
    for (Index pair = 0; pair < pairs; pair++) {
      next.expect(first + pair * 2 * kLanes, 2 * kLanes);
      const Complex a = frequency.read(first + pair * 2 * kLanes);
      const Complex ib = turned<true>(frequency.read(first + pair * 2 * kLanes + kLanes));
      const Complex opposite = conjugate(a - ib);
      lines[pair * pitch + partner] = opposite;
      lines[pair * pitch + position] = position == partner ? a + ib + opposite : a + ib;
    }
  }
  for (Index pair = 0; pair < pairs; pair++) {
    transform<true>(lead.fft, lines + pair * pitch, lead.length, lead.target);
  }
  const Real factor = call.factor;
  char* const data = call.target.data + (is_plain ? group.strips[0][0].offset() : 0);
  const Index stride = call.target.strides[0];
  Vector squares = {};
  for (Index i = 0; i < lead.target.count; i++) {
    char* row = data + i * stride;
    const Index at = lead.target.start + i;
    const Scalar tilt = half_tilt(lead, at);
    for (Index pair = 0; pair < pairs; pair++) {
      const Complex value = rotated<true>(lines[pair * pitch + at], tilt);
      squares += value.re * value.re + value.im * value.im;
      if (is_plain) {
        prefetch(row, pair * sizeof(Complex) + kRowsAhead * stride, sizeof(Complex));
        store(row + pair * sizeof(Complex), value.re * factor);
        store(row + pair * sizeof(Complex) + VECTOR_BYTES, value.im * factor);
      } else {
        group.strips[pair][0].write(row, value.re * factor);
        group.strips[pair][1].write(row, value.im * factor);
      }
    }
  }
  return total(squares);
}

double lead_forward(const Call& call, Index item, Complex* lines) {
  const Group group(call.plan->lead, call.source, call.plan->near.source.count, item);
  return (group.is_plain ? to_spectrum<true> : to_spectrum<false>)(call, group, item, lines);
}

double lead_backward(const Call& call, Index item, Complex* lines) {
  const Group group(call.plan->lead, call.target, call.plan->near.target.count, item);
  return (group.is_plain ? from_spectrum<true> : from_spectrum<false>)(call, group, lines);
}

}  // namespace
