// How TypeScript calls a kernel: items [from, to) of a job, the thread's own memory, and the job's parameters as
// doubles. An array is its address, and 0 means none. The WebAssembly kernels take the same parameters.
#pragma once
#include "vector.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

#define JOINED(set, name) set##_##name
#define SYMBOL(set, name) JOINED(set, name)

// Exports a kernel under the name of this unit's instruction set, such as avx2_addNoise.
#define KERNEL(name)                                                                                     \
  INLINE void name##_body(idx from, idx to, float *scratch, const double *next);                         \
  EXPORTED void SYMBOL(SET, name)(double from, double to, double scratch, const double *parameters) {    \
    name##_body((idx)from, (idx)to, (float *)(uintptr_t)scratch, parameters);                            \
  }                                                                                                      \
  INLINE void name##_body([[maybe_unused]] idx from, [[maybe_unused]] idx to,                            \
                          [[maybe_unused]] float *scratch, const double *next)

// Each takes the next parameter, so no expression may hold two.
#define ARRAY ((void *)(uintptr_t)*next++)
#define WHOLE ((idx)*next++)
#define REAL ((float)*next++)
#define FLAG (*next++ != 0)
