// The usual convolution on a doubled grid, made as quick as FFTW allows: no line of zeros is
// transformed, and each plane of frequencies is finished while it is in cache.
// The axes are called u, v and w, from the longest. The real transform runs along u.
#include <complex.h>
#include <fftw3.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

typedef double complex Wave;
enum { kBundle = 8 };  // cells of a (v, w) plane whose lines along u go together

typedef struct {
  double *cells, *fields;              // a bundle's lines: padded input, and output
  Wave *lines, *padded, *half, *full;  // its spectra; a plane before v, after v, and after w
} Desk;

typedef struct {
  long cells[3], period[3], step[3], slot[3], threads;
  const double*
      kernel;  // by frequency along u, by that along w up to its sign, by pair, and along v
  long rows, area, real_pitch, pitch;
  Wave* spectrum;  // by frequency along u, by w, by component, and along v
  Desk* desks;
  fftw_plan u[2], v[2], w[2];
} Peer;

static void clear(const Peer* p, Desk* d) {
  memset(d->cells, 0, sizeof(double) * 3 * kBundle * p->real_pitch);
  memset(d->padded, 0, sizeof(Wave) * 3 * p->cells[2] * p->pitch);
  memset(d->half, 0, sizeof(Wave) * 3 * p->period[2] * p->pitch);
}

// `sizes` holds the first five members of a peer.
Peer* create(const long* sizes, const double* kernel) {
  Peer* p = calloc(1, sizeof(Peer));
  memcpy(p, sizes, 13 * sizeof(long));
  p->kernel = kernel;
  p->rows = p->period[0] / 2 + 1, p->area = p->cells[1] * p->cells[2];
  p->real_pitch = (p->period[0] | 3) + 5, p->pitch = (p->period[1] | 1) + 3;
  p->spectrum = fftw_alloc_complex(p->rows * 3 * p->area);
  p->desks = calloc(p->threads, sizeof(Desk));
  for (Desk* d = p->desks; d < p->desks + p->threads; d++) {
    d->cells = fftw_alloc_real(3 * kBundle * p->real_pitch);
    d->fields = fftw_alloc_real(3 * kBundle * p->real_pitch);
    d->lines = fftw_alloc_complex(3 * kBundle * p->rows);
    d->padded = fftw_alloc_complex(3 * p->cells[2] * p->pitch);
    d->half = fftw_alloc_complex(3 * p->period[2] * p->pitch);
    d->full = fftw_alloc_complex(3 * p->period[2] * p->pitch);
  }
  const Desk* d = p->desks;
  const int plane = 3 * p->pitch;
  fftw_iodim u = {p->period[0], 1, 1}, v = {p->period[1], 1, 1}, w = {p->period[2], plane, plane};
  fftw_iodim out = {3 * kBundle, p->real_pitch, p->rows},
             in = {3 * kBundle, p->rows, p->real_pitch};
  fftw_iodim lines = {3 * p->cells[2], p->pitch, p->pitch};
  fftw_iodim columns[] = {{3, p->pitch, p->pitch}, {p->period[1], 1, 1}};
  p->u[0] = fftw_plan_guru_dft_r2c(1, &u, 1, &out, d->cells, d->lines, FFTW_MEASURE);
  p->u[1] = fftw_plan_guru_dft_c2r(1, &u, 1, &in, d->lines, d->fields, FFTW_MEASURE);
  p->v[0] = fftw_plan_guru_dft(1, &v, 1, &lines, d->padded, d->half, FFTW_FORWARD, FFTW_MEASURE);
  p->v[1] = fftw_plan_guru_dft(1, &v, 1, &lines, d->full, d->half, FFTW_BACKWARD, FFTW_MEASURE);
  p->w[0] = fftw_plan_guru_dft(1, &w, 2, columns, d->half, d->full, FFTW_FORWARD, FFTW_MEASURE);
  p->w[1] = fftw_plan_guru_dft(1, &w, 2, columns, d->full, d->full, FFTW_BACKWARD, FFTW_MEASURE);
  for (long t = 0; t < p->threads; t++) clear(p, p->desks + t);
  return p;
}

// From the cells of one bundle to the spectrum, or back.
static inline void along_u(const Peer* p, const Desk* d, double* array, long first, int back) {
  const long count = p->area - first < kBundle ? p->area - first : kBundle;
  long offsets[kBundle], places[kBundle];
  for (long n = 0; n < count; n++) {
    const long v = (first + n) % p->cells[1], w = (first + n) / p->cells[1];
    offsets[n] = v * p->step[1] + w * p->step[2], places[n] = 3 * w * p->cells[1] + v;
  }
  for (int stage = 0; stage < 2; stage++) {
    if (stage == back) {
      double* buffer = back ? d->fields : d->cells;
      for (long n = 0; n < count; n++) {
        for (long i = 0; i < p->cells[0]; i++) {
          for (int c = 0; c < 3; c++) {
            double* cell = array + offsets[n] + i * p->step[0] + p->slot[c];
            double* own = buffer + (c * kBundle + n) * p->real_pitch + i;
            *(back ? cell : own) = *(back ? own : cell);
          }
        }
      }
      if (!back) fftw_execute_dft_r2c(p->u[0], d->cells, d->lines);
    } else {
      for (long k = 0; k < p->rows; k++) {
        for (int c = 0; c < 3; c++) {
          Wave* row = p->spectrum + 3 * k * p->area + c * p->cells[1];
          for (long n = 0; n < count; n++) {
            Wave* own = d->lines + (c * kBundle + n) * p->rows + k;
            *(back ? own : row + places[n]) = *(back ? row + places[n] : own);
          }
        }
      }
      if (back) fftw_execute_dft_c2r(p->u[1], d->lines, d->fields);
    }
  }
}

// The pairs go as uu, vv, ww, uv, uw and vw, and the last two change sign with the frequency along
// w.
static void times_kernel(const Peer* p, const double* restrict n, double sign, const Wave* m,
                         Wave* h) {
  const long length = p->period[1], pitch = p->pitch;
  for (long j = 0; j < length; j++, n++) {
    const Wave u = m[j], v = m[pitch + j], w = m[2 * pitch + j];
    const double uv = n[3 * length], uw = sign * n[4 * length], vw = sign * n[5 * length];
    h[j] = n[0] * u + uv * v + uw * w;
    h[pitch + j] = uv * u + n[length] * v + vw * w;
    h[2 * pitch + j] = uw * u + vw * v + n[2 * length] * w;
  }
}

static void finish_plane(const Peer* p, const Desk* d, long k) {
  const long width = p->cells[1], height = p->period[2], lines = 3 * p->cells[2];
  Wave* plane = p->spectrum + 3 * k * p->area;
  for (long n = 0; n < lines; n++)
    memcpy(d->padded + n * p->pitch, plane + n * width, sizeof(Wave) * width);
  fftw_execute_dft(p->v[0], d->padded, d->half);
  if (height > 1) fftw_execute_dft(p->w[0], d->half, d->full);
  for (long l = 0; l < height; l++) {
    const long row = l <= height / 2 ? l : height - l, at = 3 * l * p->pitch;
    const double* kernel = p->kernel + (k * (height / 2 + 1) + row) * 6 * p->period[1];
    times_kernel(p, kernel, row == l ? 1 : -1, (height > 1 ? d->full : d->half) + at, d->full + at);
  }
  if (height > 1) fftw_execute_dft(p->w[1], d->full, d->full);
  fftw_execute_dft(p->v[1], d->full, d->half);
  for (long n = 0; n < lines; n++)
    memcpy(plane + n * width, d->half + n * p->pitch, sizeof(Wave) * width);
}

void convolve(const Peer* p, double* magnetisation, double* field) {
#pragma omp parallel num_threads(p->threads)
  {
    const Desk* desk = p->desks + omp_get_thread_num();
#pragma omp for
    for (long first = 0; first < p->area; first += kBundle)
      along_u(p, desk, magnetisation, first, 0);
#pragma omp for
    for (long k = 0; k < p->rows; k++) finish_plane(p, desk, k);
#pragma omp for
    for (long first = 0; first < p->area; first += kBundle) along_u(p, desk, field, first, 1);
  }
}
