/* Lists the builds of loops.c that the running processor supports. */
#include "builds.h"
#include "loops.h"

extern const Loops softbct_baseline, softbct_avx2, softbct_avx512;

#ifdef SOFTBCT_X86
#include <cpuid.h>

#define HAS(word, flags) (((word) & (flags)) == (flags))
/* The registers that the system must save when it switches threads, as bits of XCR0. */
#define YMM_STATE 0x06u
#define ZMM_STATE 0xe6u

/* __builtin_cpu_supports would need a runtime library that Windows' linkers do not add. */
static int best_index(void)
{
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !HAS(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!HAS(saved, YMM_STATE) || !__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 0;
    if (!HAS(b, bit_AVX2)) return 0;
    return HAS(saved, ZMM_STATE) && HAS(b, bit_AVX512F | bit_AVX512DQ) ? 2 : 1;
}
#endif

const Loops *softbct_loops(int index)
{
    if (index == 0) return &softbct_baseline;
#ifdef SOFTBCT_X86
    if (index <= best_index()) return BUILD_OF(softbct, index);
#endif
    return NULL;
}
