// Aggregation in 64-bit fixed point: integer sums do not depend on the order of their terms.
#pragma once

#include "common.cuh"

using Sum = unsigned long long;  // two's complement, because there is no signed atomicAdd

// `weight` is the window's, times the fixed point's unit.
__device__ inline void add_pixel(Sum* sum, float value, float weight) {
    atomicAdd(sum, Sum(__float2ll_rn(value * weight)));
}
