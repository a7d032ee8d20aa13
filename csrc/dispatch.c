/* Finds the variants that this processor can run. */
#include "kernels.h"

extern const ea_kernels ea_portable, ea_avx2, ea_avx512, ea_neon;

const ea_kernels *ea_variant(size_t index)
{
    const ea_kernels *usable[3] = {&ea_portable};
    size_t count = 1;
#if defined(EA_X86_VECTORS)
    /* These also check that the operating system saves the wide registers. */
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        usable[count++] = &ea_avx2;
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
            usable[count++] = &ea_avx512;
    }
#elif defined(EA_ARM_VECTORS)
    usable[count++] = &ea_neon; /* part of every 64-bit ARM */
#endif
    return index < count ? usable[index] : NULL;
}
