/* Compiles every kernel for the variant that includes this file, and makes its table, ea_<VARIANT>. */
#include "../kernels.h"

#include "cholesky.h"
#include "elementary.h"
#include "products.h"

#define ENTRY(result, name, parameters) .name = kernel_##name,
#define TABLE(variant) const ea_kernels ea_##variant = {.name = #variant, EA_KERNELS(ENTRY)}
#define EXPANDED_TABLE(variant) TABLE(variant)

EXPANDED_TABLE(VARIANT);
