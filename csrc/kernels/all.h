/* Compiles every kernel for the variant that includes this file, and makes its table, ea_<VARIANT>. */
#include "../kernels.h"

#include "cholesky.h"
#include "elementary.h"
#include "products.h"

#define EXPANDED_TABLE(variant) EA_TABLE(variant)

EXPANDED_TABLE(VARIANT);
