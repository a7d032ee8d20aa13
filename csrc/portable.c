/* The kernels for any processor: the compiler lowers the vectors to whatever its baseline has. */
#define VARIANT portable
#define VECTOR_BYTES 16
#define TARGET

#include "kernels/all.h"
