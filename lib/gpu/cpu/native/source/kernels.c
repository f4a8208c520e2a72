// Every kernel, compiled once for each instruction set, which SET names. `deno task kernels` builds the libraries.
#include "activation.h"
#include "attention.h"
#include "elements.h"
#include "norm.h"
#include "optimizers.h"
#if LANES == 16
#include "product_bfloat.h"
#endif
