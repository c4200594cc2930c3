// What Python hands over. Every field has eight bytes, and records.py lists them in this order and
// says what each one means. Python owns all memory.
#pragma once

#include "vectors.hpp"

namespace {

static_assert(sizeof(void*) == sizeof(Index), "the engine needs a 64-bit processor");

struct Level {
  Index radix, size;
  const Scalar *twiddles, *roots;
};

struct Fft {
  Index depth;
  const Level* levels;
};

struct Window {
  Index start, count;
};

struct Fold {
  const Real *even, *odd;
};

struct Place {
  Index row, sign, corner;
};

struct Transform {
  Index length;
  Window source, target;
  Fft fft;
  Fold forward, backward;
  Index rows;
  const Place* places;
  Index corner;
  const Scalar* phases;
};

struct Use {
  Index output, input, table, odd_y, odd_z, is_imaginary;
};

struct Columns {
  Index count, plane;
  const Index *places, *partners;
};

struct Layers {
  Index terms;
  const Real* matrices;
  Index kinds;
  const Index* kind;
};

struct Stage {
  Index blocks, inputs, outputs;
  Transform y, z;
  Index is_layered;
  const Real* weights;
  Columns source, target;
  Index pitch, batch, table_count;
  const Vector* tables;
  Index is_symmetric, use_count;
  const Use* uses;
  Layers layers;
};

struct Lead {
  Index length;
  Window source, target;
  Fft fft;
  const Scalar* tilt;
  const Index *positions, *partners;
  Index group;
};

struct Corner {
  Index blocks, pitch, piece;
  const Complex *phases, *forward, *backward;
};

struct Plan {
  Lead lead;
  Stage near;
  Corner corner;
  Stage far;
};

struct Cells {
  char* data;
  Index is_single, inner, components, strides[4];
};

struct Rows {
  Real *head, *tail;
  Index head_rows, pitch;

  Real* operator[](Index row) const {
    return row < head_rows ? head + row * pitch : tail + (row - head_rows) * pitch;
  }
};

enum Step { kForward, kGather, kWiden, kFar, kNarrow, kNear, kBackward, kSteps };

// What threads share, at the start of a record. Each has a work space of so many bytes.
struct Items {
  Index taken, done, count, threads;
  int (*entry)(void* record, Index thread, Index most);
  char* works;
  Index work_bytes;
};

struct Call {
  Items items;
  Index ends[kSteps];
  const Plan* plan;
  Index is_energy;
  double factor;
  double* sums;
  Cells source, target;
  Rows input, output;
  Complex *low, *wide;
};

enum Status { kMore, kWaiting, kFinished };

constexpr int kSeats = 1024;

// Where helpers look for a call. Seat 0 is the caller's.
struct Board {
  Items* call;
  Index readers;
  Index is_seated[kSeats];
};

struct Line {
  Index cells, derivative, pitch;
  const Real *faces, *slack, *positions;
  Real* tables;
};

struct Term {
  Index output, sign, outer, middle, inner;
};

struct Points {
  Index count;
  const Real* distances;
  Line lines[3];
  Index gaussians;
  const Real *nodes, *weights, *reach, *series;
  Index inputs, outputs;
  const Term* terms;
  Index pitch;
  Real *cells, *values;
};

struct Stencils {
  Index count, components, rows[2], length, strides[2];
  const Index* offsets;
  const Real *first, *second, *along;
  Real *lattice, *values, *run;
};

enum Loop { kFibres, kProjection, kSandwich, kCombination };

struct Run {
  int (*entry)(const void* record, Index loop, char* work);
  Index loop;
  const void* record;
};

struct Jobs {
  Items items;
  const Index* starts;
  const Run* runs;
};

struct Core {
  Index lengths[3], steps[3];
  const double* entries;
};

struct Fibre {
  Index is_along_slabs;
  const double* columns;
  double* result;
};

struct Fibres {
  Core core;
  Index pitch;
  Window columns;
  const double* common;
  Index count;
  const Fibre* fibres;
};

struct Projection {
  Core core;
  Index gaussians;
  Window columns;
  Index lengths[3];
  const double *matrices[3], *weights;
  double* result;
};

struct Band {
  Index rows, length;
  const double* table;
};

struct Table {
  Index count;
  const Band* bands;
  Index mixed;
  const double* mix;
};

struct Images {
  const Table* table;
  const double* spectrum;
  Index columns, count;
  double *samples, *values;
};

}  // namespace
