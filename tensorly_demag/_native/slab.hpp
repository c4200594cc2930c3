// The middle pass. One block of lead frequencies, one in each lane, goes through y, z, the product
// and back while it is in cache. Lines that hold only padding are never transformed.
//
// The work space holds a line along y for each component of each plane of z. Then come a batch of
// columns along z, their products, and the scratch of a fold or of `sum_terms`.
#pragma once

#include "corner.hpp"
#include "lead.hpp"
#include "product.hpp"

namespace {

// Transforms a line in place, by FFT or else by the axis's matrices.
template <bool back>
INLINE void transform_line(const Transform& axis, Complex* line, Complex* scratch) {
  if (!axis.forward.even) {
    return transform<back>(axis.fft, line, axis.length, back ? axis.target : axis.source);
  }
  if (back) fold_line(axis.backward, axis.length, axis.target.count, line, scratch);
  if (!back) fold_line(axis.forward, axis.source.count, axis.length, line, scratch);
}

// The near stage's columns lie in rows of the spectrum. A transpose puts frequencies in the lanes.
class InRows {
 public:
  InRows(const Rows& rows, Index block) : pitch_(rows.pitch) {
    for (int row = 0; row < 2 * kLanes; row++) rows_[row] = rows[2 * block * kLanes + row];
  }

  INLINE void read(const Columns& columns, Index first, Complex* work) const {
    first + kLanes <= columns.count ? read<true>(columns, first, work)
                                    : read<false>(columns, first, work);
  }

  INLINE void write(const Columns& columns, Index first, const Complex* work) const {
    first + kLanes <= columns.count ? write<true>(columns, first, work)
                                    : write<false>(columns, first, work);
  }

 private:
  template <bool is_whole>
  INLINE void read(const Columns& columns, Index first, Complex* work) const {
    UNROLLED for (int part = 0; part < 2; part++) {
      Vector square[kLanes];
      UNROLLED for (int lane = 0; lane < kLanes; lane++) {
        const Real* row = rows_[2 * lane + part] + first;
        prefetch(row, 8 * kCacheLine, 1);
        square[lane] = load(row, is_whole ? kLanes : pitch_ - first);
      }
      transpose(square);
      UNROLLED for (int i = 0; i < kLanes; i++) {
        if (!is_whole && first + i >= columns.count) break;
        Complex& value = work[columns.places[first + i]];
        (part ? value.im : value.re) = square[i];
      }
    }
  }

  template <bool is_whole>
  INLINE void write(const Columns& columns, Index first, const Complex* work) const {
    UNROLLED for (int part = 0; part < 2; part++) {
      Vector square[kLanes];
      UNROLLED for (int i = 0; i < kLanes; i++) {
        square[i] = Vector{};
        if (!is_whole && first + i >= columns.count) continue;
        const Complex& value = work[columns.places[first + i]];
        square[i] = part ? value.im : value.re;
      }
      transpose(square);
      UNROLLED for (int lane = 0; lane < kLanes; lane++) {
        Real* row = rows_[2 * lane + part] + first;
        prefetch(row, 8 * kCacheLine, 1);
        store(row, is_whole ? kLanes : pitch_ - first, square[lane]);
      }
    }
  }

  Real* rows_[2 * kLanes];
  const Index pitch_;
};

// The far stage's columns have their frequencies in the lanes already.
struct InLanes {
  Complex* values;

  INLINE void read(const Columns& columns, Index first, Complex* work) const {
    const Index last = least(first + kLanes, columns.count);
    for (Index i = first; i < last; i++) work[columns.places[i]] = values[i];
  }

  INLINE void write(const Columns& columns, Index first, const Complex* work) const {
    const Index last = least(first + kLanes, columns.count);
    for (Index i = first; i < last; i++) values[i] = work[columns.places[i]];
  }
};

// One block's part of the corner, with the phases that measure its waves from the magnet's middle.
struct CornerBlock {
  Complex* values = nullptr;
  Complex phase = {};
};

class Slab {
 public:
  Slab(const Stage& stage, Index block, Complex* work, CornerBlock corner = {})
      : stage_(stage),
        y_(stage.y),
        z_(stage.z),
        corner_(corner),
        table_pitch_((stage.layers.terms ? stage.layers.terms : z_.rows) * stage.table_count),
        tables_(stage.tables + block * y_.rows * table_pitch_),
        height_(greatest(z_.length, z_.source.count)),
        lines_(work),
        batch_(work + 3 * greatest(z_.source.count, z_.target.count) * stage.pitch),
        products_(stage.is_layered ? batch_ + 3 * stage.batch * height_ : batch_),
        scratch_(batch_ + 6 * stage.batch * height_) {}

  template <class Store>
  void forward(const Store& store) const {
    const Columns columns = stage_.source;
    Index done = 0;
    for (Index plane = 0; plane < z_.source.count; plane++) {
      const Index needed = columns.plane ? (plane + 1) * columns.plane : columns.count;
      for (; done < needed; done += kLanes) store.read(columns, done, lines_);
      for (Index c = 0; c < stage_.inputs; c++) {
        transform_line<false>(y_, line_of(plane, c), scratch_);
      }
    }
  }

  template <class Store>
  void backward(const Store& store) const {
    const Columns columns = stage_.target;
    Index done = 0;
    for (Index plane = 0; plane < z_.target.count; plane++) {
      for (Index c = 0; c < stage_.outputs; c++) {
        transform_line<true>(y_, line_of(plane, c), scratch_);
      }
      const Index ready = (plane + 1) * columns.plane;
      for (; done + kLanes <= ready; done += kLanes) store.write(columns, done, lines_);
    }
    for (; done < columns.count; done += kLanes) store.write(columns, done, lines_);
  }

  // Only takes the corner out of the spectrum.
  void gather_corner() const {
    for (Index y = 0; y < y_.length; y++) {
      if (y_.places[y].corner < 0) continue;
      load_batch(y, 1);
      exchange<false>(y, {batch_, height_});
    }
  }

  // For a field, multiplies in place and adds the corner. For an energy, takes the corner out and
  // returns the sum of the spectrum times its product.
  template <bool is_energy>
  double multiply_all() const {
    if (stage_.is_symmetric && stage_.table_count == 4) return multiply_flat<is_energy>();
    double sum = 0;
    for (Index first = 0; first < y_.length; first += stage_.batch) {
      const Index count = least(stage_.batch, y_.length - first);
      load_batch(first, count);
      for (Index i = 0; i < count; i++) {
        const Place place = y_.places[first + i];
        const Column in = {batch_ + i * height_, count * height_};
        Sink<is_energy> out = {is_energy ? in : Column{products_ + i * height_, in.pitch}};
        multiply(stage_, tables_at(first + i), tables_at(first + i + count), place.sign, in, out,
                 &scratch_->re);
        exchange<!is_energy>(first + i, out.column);
        if (is_energy) sum += total(out.sum);
      }
      if (!is_energy) store_batch(first, count);
    }
    return sum;
  }

 private:
  // A single layer needs no columns.
  template <bool is_energy>
  double multiply_flat() const {
    constexpr Index run = 32;  // summed in the working precision
    double sum = 0;
    for (Index first = 0; first < y_.length; first += run) {
      Sink<is_energy> out = {};
      for (Index y = first, last = least(first + run, y_.length); y < last; y++) {
        const Place place = y_.places[y];
        out.column = {lines_ + y, stage_.pitch};
        prefetch(tables_at(y + 12), 0, 4 * sizeof(Vector));
        multiply_symmetric<true>(tables_ + place.row * 4, place.sign, 1, 0, out.column, out);
        exchange<!is_energy>(y, out.column);
      }
      if (is_energy) sum += total(out.sum);
    }
    return sum;
  }

  INLINE const Vector* tables_at(Index y) const {
    return tables_ + y_.places[least(y, y_.length - 1)].row * table_pitch_;
  }

  Complex* line_of(Index plane, Index component) const {
    return lines_ + (3 * plane + component) * stage_.pitch;
  }

  // The batch goes by component, y and z.
  void load_batch(Index first, Index count) const {
    for (Index c = 0; c < stage_.inputs; c++) {
      Complex* columns = batch_ + c * count * height_;
      const Ends ends = {line_of(0, c) + first, 3 * stage_.pitch, 1, z_.source,
                         2 * count * Index{sizeof(Complex)}};
      transform<false>(z_.fft, columns, height_, count, ends);
      for (Index i = 0; z_.forward.even && i < count; i++) {
        transform_line<false>(z_, columns + i * height_, scratch_);
      }
    }
  }

  void store_batch(Index first, Index count) const {
    for (Index c = 0; c < stage_.outputs; c++) {
      Complex* columns = products_ + c * count * height_;
      for (Index i = 0; z_.forward.even && i < count; i++) {
        transform_line<true>(z_, columns + i * height_, scratch_);
      }
      const Ends ends = {line_of(0, c) + first, 3 * stage_.pitch, 1, z_.target};
      transform<true>(z_.fft, columns, height_, count, ends);
    }
  }

  // Copies a column's low frequencies to the corner, or on the way back adds them from there.
  template <bool back>
  INLINE void exchange(Index y, Column column) const {
    const Index row = y_.places[y].corner;
    if (!corner_.values || row < 0) return;
    const Index components = back ? stage_.outputs : stage_.inputs;
    const Index count = stage_.is_layered ? (back ? z_.target : z_.source).count : z_.length;
    const Index width = stage_.is_layered ? count : z_.corner;
    const Complex common = rotated<false>(corner_.phase, y_.phases[row]);
    for (Index z = 0; z < count; z++) {
      const Index place = z_.places[z].corner;
      if (place < 0) continue;
      const Complex phase = rotated<false>(common, z_.phases[place]);
      Complex* values = corner_.values + (row * width + place) * components;
      for (Index c = 0; c < components; c++) {
        if (back) column(c, z) += rotated<true>(values[c], phase);
        if (!back) values[c] = rotated<false>(column(c, z), phase);
      }
    }
  }

  const Stage& stage_;
  const Transform y_, z_;
  const CornerBlock corner_;
  const Index table_pitch_;
  const Vector* const tables_;
  const Index height_;
  Complex *const lines_, *const batch_, *const products_, *const scratch_;
};

}  // namespace
