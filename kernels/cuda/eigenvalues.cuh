// The largest eigenvalues of a tridiagonal matrix of trace 1, by multisection.
#pragma once

#include "tridiagonal.cuh"

// A float's bits grow with its logarithm, so dividing their range gives a relative precision.
// Below 2⁻²⁴, a float32 Gram matrix holds only rounding errors.
constexpr int kLeastEigenvalueBits = (127 - 24) << 23;
constexpr int kEigenvalueRange = (24 << 23) + (1 << 16);  // to just above 1
constexpr int kEigenvaluePrecision = 512;                 // in last places; inverse iteration squares it

// Sturm's count: the number of positive pivots of T − bound.
__device__ inline int count_above(const Tridiagonal& t, int bound_bits) {
    const float bound = __int_as_float(bound_bits);
    float pivot = 1;
    int count = 0;
    const auto step = [&](float diagonal, float coupling) {
        pivot = fmaf(-coupling * coupling, __fdividef(1, pivot), diagonal - bound);
        if (fabsf(pivot) < 1e-30f) pivot = -1e-30f;
        count += pivot > 0;
    };
#pragma unroll 1
    for (int q = 0; q < quads_in(t.size); ++q) {
        const float4 d = quad(t.diagonal, q), c = quad(t.couplings, q);
        step(d.x, c.x), step(d.y, c.y), step(d.z, c.z), step(d.w, c.w);
    }
    return count;
}

// Fills `values` in descending order. Each has a team of lanes that probe its bracket together.
__device__ inline void largest_eigenvalues(const Tridiagonal& t, int count, float* values) {
    int team_size = kWarpSize;
    while (team_size * count > int(blockDim.x)) team_size /= 2;
    const int team = threadIdx.x / team_size, member = threadIdx.x % team_size;
    const unsigned team_lanes = kWholeWarp >> (kWarpSize - team_size) << (threadIdx.x % kWarpSize - member);
    int low = kLeastEigenvalueBits, span = kEigenvalueRange;
    while (span > kEigenvaluePrecision) {
        span = divide_up(span, team_size + 1);
        const bool below = team < count && count_above(t, low + (member + 1) * span) > team;
        low += span * __popc(__ballot_sync(kWholeWarp, below) & team_lanes);
    }
    if (team < count && member == 0) values[team] = __int_as_float(low + span / 2);
    __syncthreads();
}
