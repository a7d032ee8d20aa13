/* The kernels for 64-bit ARM. */
#include "kernels.h"

#if defined(EA_ARM_VECTORS)
#include <arm_neon.h>

#define VARIANT neon
#define VECTOR_BYTES 16
#define TARGET
#define FMA(a, b, c) vfmaq_f64(c, a, b)
#define FMA_F32(a, b, c) vfmaq_f32(c, a, b)

#include "kernels/all.h"
#endif
