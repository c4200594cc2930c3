// The kernel between the transforms: a small matrix of components at each frequency. Its tables
// are real, and hold only one sign of the frequencies along y and z.
#pragma once

#include "records.hpp"

namespace {

// The values along z at one frequency along y. Components are `pitch` apart.
struct Column {
  Complex* values;
  Index pitch;

  Complex& operator()(Index component, Index z) const { return values[component * pitch + z]; }
};

// Where a product goes: into a column, or into the sum of the input times the product.
template <bool is_energy>
struct Sink {
  Column column;
  Vector sum = {};

  INLINE void put(Index component, Index z, Complex product, Real weight = 1) {
    Complex& value = column(component, z);
    if (is_energy) {
      sum += (value.re * product.re + value.im * product.im) * weight;
    } else {
      value = product;
    }
  }
};

// A field with no derivative or shift, whose tables are xx, yy, zz, xy and, unless the magnet is
// flat along z, xz and yz.
template <bool is_flat, class Out>
INLINE void multiply_symmetric(const Vector* tables, Real sign_y, Real sign_z, Index z, Column in,
                               Out& out) {
  const Complex u = in(0, z), v = in(1, z), w = in(2, z);
  const Vector xy = tables[3] * sign_y;
  Complex x = u * tables[0] + v * xy, y = u * xy + v * tables[1], last = w * tables[2];
  if (!is_flat) {
    const Vector xz = tables[4] * sign_z, yz = tables[5] * (sign_y * sign_z);
    x += w * xz;
    y += w * yz;
    last = last + u * xz + v * yz;
  }
  out.put(0, z, x);
  out.put(1, z, y);
  out.put(2, z, last);
}

// Any kernel, by its list of uses, which is sorted by output. The sum runs over `count` inputs
// from `first` on, with a set of tables for each.
INLINE void multiply_by_uses(const Stage& stage, const Vector* tables, Index sign_y, Index sign_z,
                             Column in, Index first, Index count, Complex (&products)[3]) {
  const Use *use = stage.uses, *end = use + stage.use_count;
  for (Index output = 0; output < stage.outputs; output++) {
    Complex product{};
    for (; use < end && use->output == output; use++) {
      Complex sum = {};
      for (Index i = 0; i < count; i++) {
        sum += in(use->input, first + i) * tables[i * stage.table_count + use->table];
      }
      const Real sign = (use->odd_y ? sign_y : 1) * (use->odd_z ? sign_z : 1);
      product += (use->is_imaginary ? turned<false>(sum) : sum) * sign;
    }
    products[output] = product;
  }
}

// Two uses for each of three outputs, all imaginary, as in a curl. What they name is read once.
template <class Out>
INLINE void multiply_in_pairs(const Stage& stage, const Vector* tables, const Vector* upcoming,
                              Index sign_y, Column in, Out& out) {
  Use uses[6];
  for (int n = 0; n < 6; n++) uses[n] = stage.uses[n];
  for (Index z = 0, length = stage.z.length, count = stage.table_count; z < length; z++) {
    const Place place = stage.z.places[z];
    prefetch(upcoming, count * z / 2 * sizeof(Vector), count * sizeof(Vector));
    Complex terms[6];
#pragma GCC unroll 6
    for (int n = 0; n < 6; n++) {
      const Real sign = (uses[n].odd_y ? sign_y : 1) * (uses[n].odd_z ? place.sign : 1);
      terms[n] = in(uses[n].input, z) * (tables[place.row * count + uses[n].table] * sign);
    }
    for (int c = 0; c < 3; c++) out.put(c, z, turned<false>(terms[2 * c] + terms[2 * c + 1]));
  }
}

INLINE bool is_in_pairs(const Stage& stage) {
  bool fits = stage.use_count == 6 && !stage.is_layered;
  for (int n = 0; fits && n < 6; n++)
    fits = stage.uses[n].output == n / 2 && stage.uses[n].is_imaginary;
  return fits;
}

constexpr int kLayerTile = 8;

// Sums the tables from every input layer to one output layer, given the factors of their terms.
INLINE void sum_terms(const Stage& stage, const Vector* factors, Index z, Vector* tables) {
  const Layers layers = stage.layers;
  const Index tiles = (stage.z.source.count + kLayerTile - 1) / kLayerTile,
              count = stage.table_count;
  for (Index table = 0; table < count; table++, factors += layers.terms) {
    const Real* matrix = layers.matrices + (z * layers.kinds + layers.kind[table]) * tiles *
                                               layers.terms * kLayerTile;
    for (Index tile = 0; tile < tiles; tile++) {
      Vector sums[kLayerTile] = {};
      for (Index k = 0; k < layers.terms; k++, matrix += kLayerTile) {
        UNROLLED for (int i = 0; i < kLayerTile; i++) sums[i] += factors[k] * matrix[i];
      }
      UNROLLED for (int i = 0; i < kLayerTile; i++)
          tables[(tile * kLayerTile + i) * count + table] = sums[i];
    }
  }
}

// Multiplies one column. Only across layers must the sink's column be another than the input's.
// The `upcoming` tables are fetched meanwhile.
template <class Out>
INLINE void multiply(const Stage& stage, const Vector* tables, const Vector* upcoming, Index sign_y,
                     Column in, Out& out, Vector* scratch) {
  const Transform& axis = stage.z;
  Complex products[3];
  if (stage.is_symmetric) {
    for (Index z = 0, length = axis.length; z < length; z++) {
      const Place place = axis.places[z];
      prefetch(upcoming, 3 * z * sizeof(Vector), 3 * sizeof(Vector));
      multiply_symmetric<false>(tables + place.row * 6, sign_y, place.sign, z, in, out);
    }
  } else if (is_in_pairs(stage)) {
    multiply_in_pairs(stage, tables, upcoming, sign_y, in, out);
  } else if (stage.is_layered) {
    const Index layers = axis.source.count;
    for (Index z = 0; z < axis.target.count; z++) {
      if (stage.layers.terms) sum_terms(stage, tables, z, scratch);
      const Vector* own = stage.layers.terms ? scratch : tables + z * layers * stage.table_count;
      multiply_by_uses(stage, own, sign_y, 1, in, 0, layers, products);
      for (Index c = 0; c < stage.outputs; c++) out.put(c, z, products[c], stage.weights[z]);
    }
  } else {
    for (Index z = 0; z < axis.length; z++) {
      const Place place = axis.places[z];
      const Vector* own = tables + place.row * stage.table_count;
      multiply_by_uses(stage, own, sign_y, place.sign, in, z, 1, products);
      for (Index c = 0; c < stage.outputs; c++) out.put(c, z, products[c]);
    }
  }
}

}  // namespace
