// Narrow Gaussians at scattered points, in double precision. For each point and Gaussian, the three
// axes' tables are made over the cells that it reaches, and contracted with those cells. It is
// compiled once for each instruction set, under the name ENTRY.
#include "export.hpp"
#include "records.hpp"

namespace {

constexpr int kTailTerms = 22;
constexpr double kLargestArgument = 7.5, kHalfRootPi = 0.88622692545275801365;
// Vectors of cells that are summed side by side.
constexpr int kSideBySide = VECTOR_BYTES == 64 ? 7 : 5;
// So many Gaussians pass over so many bytes of an input together, while those are in the first
// cache.
constexpr int kGroup = 12, kSlab = 32 * 1024;

using Bits = decltype(Vector{} < Vector{});

INLINE Vector chosen(Bits mask, Vector a, Vector b) {
  return (Vector)((mask & (Bits)a) | (~mask & (Bits)b));
}

// For x from -700 to 0. Adding the large number rounds to a whole power of two, in the low bits.
INLINE Vector exponential(Vector x) {
  constexpr double large = 0x1.8p52, log2_high = 0x1.62e42fefa38p-1,
                   log2_low = 0x1.ef35793c7673p-45;
  const Vector rounded = x * 1.4426950408889634074 + large, power = rounded - large;
  const Vector rest = x - power * log2_high - power * log2_low;
  double factor = 1.0 / 6227020800;
  Vector sum = Vector{} + factor;
  UNROLLED for (int n = 13; n > 0; n--) sum = sum * rest + (factor *= n);
  return (Vector)((Bits)sum + ((Bits)rounded << 52));
}

struct Range {
  Index first, last;
};

// What one Gaussian reaches along each axis, and its three tables there.
struct Gaussian {
  double weight;
  Range ranges[3];
  double* tables[3];
};

// Fills an axis's three tables, from the antiderivative of a Gaussian and its derivatives at faces.
INLINE void fill(const Line& line, double* tables, const double* series, double x, double tau,
                 Range range) {
  const Index pitch = line.pitch, derivative = line.derivative;
  for (Index at = range.first; at <= range.last; at += kLanes) {
    const Vector distance = x - load<Vector>(line.faces + at);
    const Bits is_below = distance < 0;
    Vector size = chosen(is_below, -distance, distance);
    size = chosen(size > *line.slack, size * tau, Vector{});
    size = chosen(size < kLargestArgument, size, Vector{} + kLargestArgument);
    const Vector u = chosen(is_below, -size, size), bell = exponential(-size * size);
    Vector found[3] = {{}, bell, -2 * u * bell};
    if (!derivative) {
      const Vector t = ((1 + 6 / kLargestArgument) * size - 3) / (size + 3), square = t * t;
      Vector even = {}, odd = {};
      UNROLLED for (int n = kTailTerms - 2; n >= 0; n -= 2) {
        even = even * square + series[n];
        odd = odd * square + series[n + 1];
      }
      const Vector integral = kHalfRootPi - (even + odd * t) * bell;
      found[0] = chosen(is_below, -integral, integral);
    }
    for (Index n = 1; n <= derivative; n++) {
      const Vector next = -2 * (u * found[2] + double(n) * found[1]);
      found[0] = found[1], found[1] = found[2], found[2] = next;
    }
    UNROLLED for (int order = 0; order < 3; order++)
        store(tables + order * pitch + at, found[order]);
  }
}

// From those values at the faces to their differences, which belong to the cells.
INLINE void difference(const Line& line, double* tables, double tau, Range range) {
  double factor = line.derivative ? (line.derivative > 1 ? tau : 1) : 1 / tau;
  for (double* table = tables; table < tables + 3 * line.pitch; table += line.pitch) {
    for (Index at = range.first; at < range.last; at += kLanes) {
      store(table + at, (load<Vector>(table + at) - load<Vector>(table + at + 1)) * factor);
    }
    factor *= tau;
  }
}

// One input, over `count` vectors of the inner axis. Its terms take two tables of the outer axis.
template <int count, bool back>
__attribute__((noinline)) void contract(const Points& job, const Term* terms, double* cells,
                                        const Gaussian& gaussian, Range slab, Index start,
                                        const double* given, Vector* sums) {
  const Line &outer = job.lines[0], &middle = job.lines[1], &inner = job.lines[2];
  const Index lowest = least(terms[0].outer, 1), pitch = job.pitch;
  const double *lower = gaussian.tables[0] + lowest * outer.pitch, *upper = lower + outer.pitch;
  const double *across[3], *along[3];
  double weights[3];
  UNROLLED for (int n = 0; n < 3; n++) {
    across[n] = gaussian.tables[1] + terms[n].middle * middle.pitch;
    along[n] = gaussian.tables[2] + terms[n].inner * inner.pitch + start;
    weights[n] = gaussian.weight * terms[n].sign * (back ? given[terms[n].output] : 1);
  }
  const auto [first, last] = gaussian.ranges[0];
  Vector found[3] = {};
  for (Index j = slab.first; j < slab.last; j++) {
    double* row = cells + (j * outer.cells + first) * pitch + start;
    Vector low[count] = {}, high[count] = {};
    UNROLLED for (int n = 0; back && n < 3; n++) {
      const auto add = [&](Vector(&parts)[count]) __attribute__((always_inline)) {
        const double weight = weights[n] * across[n][j];
        UNROLLED for (int v = 0; v < count; v++) parts[v] +=
            load<Vector>(along[n] + v * kLanes) * weight;
      };
      terms[n].outer > lowest ? add(high) : add(low);
    }
    for (Index i = first; i < last; i++, row += pitch) {
      const double a = lower[i], b = upper[i];
      UNROLLED for (int v = 0; v < count; v++) {
        const Vector value = held(load<Vector>(row + v * kLanes));
        if (back) store(row + v * kLanes, value + low[v] * a + high[v] * b);
        if (!back) low[v] += value * a, high[v] += value * b;
      }
    }
    UNROLLED for (int n = 0; !back && n < 3; n++) {
      const auto add = [&](const Vector(&parts)[count]) __attribute__((always_inline)) {
        Vector sum = {};
        UNROLLED for (int v = 0; v < count; v++) sum +=
            parts[v] * load<Vector>(along[n] + v * kLanes);
        found[n] += sum * across[n][j];
      };
      terms[n].outer > lowest ? add(high) : add(low);
    }
  }
  UNROLLED for (int n = 0; !back && n < 3; n++) sums[terms[n].output] += found[n] * weights[n];
}

template <int count, bool back>
INLINE void by_vectors(const Points& job, const Term* terms, double* cells,
                       const Gaussian& gaussian, Range slab, Index start, const double* given,
                       Vector* sums) {
  for (; start + count * kLanes <= gaussian.ranges[2].last; start += count * kLanes) {
    contract<count, back>(job, terms, cells, gaussian, slab, start, given, sums);
  }
  if constexpr (count > 1)
    by_vectors<count - 1, back>(job, terms, cells, gaussian, slab, start, given, sums);
}

template <bool back>
void by_slabs(const Points& job, const Gaussian* group, int count, const double* given,
              Vector* sums) {
  const auto& [outer, middle, inner] = group[0].ranges;
  const Index bytes = (outer.last - outer.first) * (inner.last - inner.first) * sizeof(double);
  const Index step = greatest(kSlab / bytes, 1),
              plane = job.lines[0].cells * job.lines[1].cells * job.pitch;
  for (Index b = 0; b < job.inputs; b++) {
    for (Index j = middle.first; j < middle.last; j += step) {
      for (const Gaussian* each = group; each < group + count; each++) {
        const Range slab = {greatest(j, each->ranges[1].first),
                            least(j + step, each->ranges[1].last)};
        if (slab.first >= slab.last) break;
        by_vectors<kSideBySide, back>(job, job.terms + 3 * b, job.cells + b * plane, *each, slab,
                                      each->ranges[2].first, given, sums);
      }
    }
  }
}

// Drops the cells at either end that are further from x than the root of `room`.
INLINE bool narrow(const double* faces, double x, double room, Range& range) {
  const auto is_beyond = [room](double gap) { return gap > 0 && gap * gap > room; };
  while (range.first < range.last && is_beyond(x - faces[range.first + 1])) range.first++;
  while (range.first < range.last && is_beyond(faces[range.last - 1] - x)) range.last--;
  return range.first < range.last;
}

template <bool back>
void at_point(const Points& job, Index point) {
  double* const values = job.values + point * job.outputs;
  double x[3], gaps[3];
  Range reached[3];
  for (int p = 0; p < 3; p++) {
    const Line& line = job.lines[p];
    x[p] = line.positions[point];
    const double below = line.faces[0] - x[p], above = x[p] - line.faces[line.cells];
    gaps[p] = below > 0 ? below * below : above > 0 ? above * above : 0;
    reached[p] = {0, line.cells};
  }
  Vector sums[3] = {};
  Gaussian group[kGroup];
  int count = 0;
  for (Index k = 0; k < job.gaussians && job.nodes[k] * job.distances[point] < *job.reach; k++) {
    const double tau = job.nodes[k], length = *job.reach / tau;
    const double room = length * length - gaps[0] - gaps[1] - gaps[2];
    bool is_near = true;
    for (int p = 0; p < 3; p++)
      is_near &= narrow(job.lines[p].faces, x[p], room + gaps[p], reached[p]);
    if (!is_near) break;
    const Range whole = {reached[2].first & -kLanes, (reached[2].last + kLanes - 1) & -kLanes};
    Gaussian& own = group[count] = {job.weights[k], {reached[0], reached[1], whole}, {}};
    for (int p = 0; p < 3; p++) {
      own.tables[p] = job.lines[p].tables + 3 * count * job.lines[p].pitch;
      fill(job.lines[p], own.tables[p], job.series, x[p], tau, own.ranges[p]);
    }
    for (int p = 0; p < 3; p++) difference(job.lines[p], own.tables[p], tau, own.ranges[p]);
    if (++count == kGroup) by_slabs<back>(job, group, count, values, sums), count = 0;
  }
  if (count) by_slabs<back>(job, group, count, values, sums);
  for (Index a = 0; !back && a < job.outputs; a++) values[a] = total(sums[a]);
}

}  // namespace

// From the cells to the values at the points, or on the way `back` adds those to the cells.
EXPORT int ENTRY(const void* record, Index back) {
  const Points job = *static_cast<const Points*>(record);
  for (Index point = 0; point < job.count; point++) {
    back ? at_point<true>(job, point) : at_point<false>(job, point);
  }
  return 0;
}
