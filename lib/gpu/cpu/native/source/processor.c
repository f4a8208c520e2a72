// Which instruction sets may be used. This unit is compiled for the oldest processor, so it can run on any.
#include "job.h"

// The bits of the result, as lib/gpu/cpu/native/library.ts reads them.
enum { HAS_AVX2 = 1, HAS_AVX512 = 2, HAS_BFLOAT = 4, HAS_AMX = 8, HAS_NEON = 16 };

#ifdef __x86_64__
#include <cpuid.h>

INLINE bool all(uint32_t bits, uint32_t wanted) { return (bits & wanted) == wanted; }

// Linux gives a process the tile registers only once it has asked: arch_prctl(ARCH_REQ_XCOMP_PERM, XTILEDATA).
static bool may_use_tiles(void) {
#ifdef __linux__
  long result;
  __asm__ volatile("syscall" : "=a"(result) : "a"(158L), "D"(0x1023L), "S"(18L) : "rcx", "r11", "memory");
  return result == 0;
#else
  return false;
#endif
}

EXPORTED int32_t instruction_sets(void) {
  uint32_t a, b, c, d, saved, high;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !all(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C)) return 0;
  __asm__("xgetbv" : "=a"(saved), "=d"(high) : "c"(0)); // the registers that the system saves
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !all(saved, 0x6) || !all(b, bit_AVX2)) return 0;
  if (!all(saved, 0xe0) || !all(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL)) return HAS_AVX2;
  bool has_more = a >= 1, has_tiles = all(d, bit_AMXTILE | bit_AMXBF16) && all(saved, 0x60000);
  if (!has_more || !__get_cpuid_count(7, 1, &a, &b, &c, &d) || !all(a, bit_AVX512BF16)) return HAS_AVX2 | HAS_AVX512;
  return HAS_AVX2 | HAS_AVX512 | HAS_BFLOAT | (has_tiles && may_use_tiles() ? HAS_AMX : 0);
}
#else
EXPORTED int32_t instruction_sets(void) { return HAS_NEON; }
#endif

// What a compiler may call of its own accord, there being no C library. Only small structures come here.
void *memset(void *to, int value, size_t count) {
  for (size_t i = 0; i < count; i++) ((volatile char *)to)[i] = (char)value;
  return to;
}

void *memcpy(void *to, const void *from, size_t count) {
  for (size_t i = 0; i < count; i++) ((volatile char *)to)[i] = ((const char *)from)[i];
  return to;
}

#ifdef _WIN32
int DllMainCRTStartup(void *, uint32_t, void *) { return 1; }
#endif
