// Numbers, and vectors of them. Each lane of a vector holds another line of the array, so all
// arithmetic reads as scalar code, and one source serves every instruction set and precision.
// The build defines REAL, and VECTOR_BYTES as the width of the processor's registers.
#pragma once

#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

namespace {

using Index = __INT64_TYPE__;
using Real = REAL;
using Vector = Real __attribute__((vector_size(VECTOR_BYTES)));
constexpr int kLanes = VECTOR_BYTES / sizeof(Real);
constexpr int kCacheLine = 64;

template <class Part>
struct Pair {
  Part re, im;

  // Copied part by part, since gcc would move the whole in pieces narrower than a vector.
  Pair() = default;
  INLINE Pair(Part re, Part im) : re(re), im(im) {}
  INLINE Pair(const Pair& other) : re(other.re), im(other.im) {}
  INLINE Pair& operator=(const Pair& other) { return re = other.re, im = other.im, *this; }
};
using Scalar = Pair<Real>;
using Complex = Pair<Vector>;

INLINE Index least(Index a, Index b) { return a < b ? a : b; }
INLINE Index greatest(Index a, Index b) { return a > b ? a : b; }

INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
INLINE Complex operator*(Complex a, Real b) { return {a.re * b, a.im * b}; }
INLINE Complex operator*(Complex a, Vector b) { return {a.re * b, a.im * b}; }
INLINE void operator+=(Complex& a, Complex b) { a = a + b; }
INLINE Complex conjugate(Complex a) { return {a.re, -a.im}; }

// Times -i, or on the way back times i.
template <bool back>
INLINE Complex turned(Complex a) {
  return back ? Complex{-a.im, a.re} : Complex{a.im, -a.re};
}

// Times a phase, or on the way back times its conjugate.
template <bool back, class Part>
INLINE Complex rotated(Complex a, Pair<Part> phase) {
  if (back) return {a.re * phase.re + a.im * phase.im, a.im * phase.re - a.re * phase.im};
  return {a.re * phase.re - a.im * phase.im, a.im * phase.re + a.re * phase.im};
}

// From and to any address, aligned or not.
template <class Value>
INLINE Value load(const void* address) {
  Value value;
  __builtin_memcpy(&value, address, sizeof value);
  return value;
}

template <class Value>
INLINE void store(void* address, Value value) {
  __builtin_memcpy(address, &value, sizeof value);
}

// Keeps a value that is used twice in a register. The compiler would rather load it twice.
INLINE Vector held(Vector value) {
#ifdef __x86_64__
  __asm__("" : "+v"(value));
#elif defined(__aarch64__)
  __asm__("" : "+w"(value));
#endif
  return value;
}

// The same near the end of a row, where only so many numbers are `left`.
INLINE Vector load(const Real* address, Index left) {
  if (left >= kLanes) return load<Vector>(address);
  Vector vector = {};
  for (int lane = 0; lane < left; lane++) vector[lane] = address[lane];
  return vector;
}

INLINE void store(Real* address, Index left, Vector vector) {
  if (left >= kLanes) return store(address, vector);
  for (int lane = 0; lane < left; lane++) address[lane] = vector[lane];
}

// Asks for memory that will soon be used. The address need not be a valid one.
INLINE void prefetch(const void* base, Index offset, Index bytes) {
  const auto first = reinterpret_cast<__UINTPTR_TYPE__>(base) + offset;
  for (Index at = 0; at < bytes; at += kCacheLine) {
    __builtin_prefetch(reinterpret_cast<const void*>(first + at), 0, 3);
  }
}

// What a thread does while it waits for another.
INLINE void relax() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("isb");
#endif
}

INLINE double total(Vector vector) {
  double sum = 0;
  for (int lane = 0; lane < kLanes; lane++) sum += vector[lane];
  return sum;
}

// The lanes of two vectors in turn, from lane `first` on.
template <int first, int... lanes>
INLINE Vector interleaved(Vector a, Vector b) {
  constexpr int next = sizeof...(lanes);
  if constexpr (next < kLanes) {
    return interleaved<first, lanes..., first + next / 2 + next % 2 * kLanes>(a, b);
  } else {
#ifdef __clang__
    return __builtin_shufflevector(a, b, lanes...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){lanes...});
#endif
  }
}

INLINE void transpose(Vector (&square)[kLanes]) {
  constexpr int half = kLanes / 2;
  UNROLLED for (int round = 1; round < kLanes; round *= 2) {
    Vector mixed[kLanes];
    UNROLLED for (int i = 0; i < half; i++) {
      mixed[2 * i] = interleaved<0>(square[i], square[i + half]);
      mixed[2 * i + 1] = interleaved<half>(square[i], square[i + half]);
    }
    UNROLLED for (int i = 0; i < kLanes; i++) square[i] = mixed[i];
  }
}

}  // namespace
