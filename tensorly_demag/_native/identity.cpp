// What the library was built from, and what this processor can run of it.
#include "export.hpp"

#ifdef __x86_64__
#include <cpuid.h>
#endif

EXPORT unsigned long long sources_digest() { return SOURCES_DIGEST; }

// The widest vectors, in bytes, that both the processor and the operating system support.
EXPORT int vector_bytes() {
#ifdef __x86_64__
  constexpr unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA;
  constexpr unsigned avx_state = 0x06, avx512_state = 0xe6;
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 16;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 16;
  if (!(b & bit_AVX2) || (saved & avx_state) != avx_state) return 16;
  return b & bit_AVX512F && (saved & avx512_state) == avx512_state ? 64 : 32;
#else
  return 16;
#endif
}
