/* How a module finds the build of its loops for an instruction set. */
#ifndef SOFTBCT_BUILDS_H
#define SOFTBCT_BUILDS_H

/* The table NAME_baseline, NAME_avx2 or NAME_avx512, by an index of 0, 1 or 2.  `softbct_loops`
 * says which of them the processor can run. */
#ifdef SOFTBCT_X86
#define BUILD_OF(NAME, index) \
    ((index) <= 0 ? &NAME##_baseline : (index) == 1 ? &NAME##_avx2 : &NAME##_avx512)
#else
#define BUILD_OF(NAME, index) ((void)(index), &NAME##_baseline)
#endif

#endif
