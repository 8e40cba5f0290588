// Householder reduction of a Gram matrix, with a few threads per row.
#pragma once

#include "matrix.cuh"

constexpr int kMostRows = 128;

struct Tridiagonal {
    float2* entries;    // x is on the diagonal, and y couples it to the entry before
    Matrix reflectors;  // row k holds the v of the k-th reflection I − v·vᵀ
    int size;
    float unit;  // the Gram matrix's trace, by which it was divided
};

// Moves the diagonal entry out of row k, so that whole quads hold only what is to be reflected.
__device__ inline void retire_row(const Tridiagonal& t, int k) {
    float* row = t.reflectors.row(k);
    t.entries[k].x = row[k];
    for (int j = (k + 1) & ~3; j <= k; ++j) row[j] = 0;
}

// The lanes that share one of the rows below row k, each taking every `size`-th quad of it.
// Teams grow as rows are retired. Their members lie far apart, so neighbours read different rows.
struct RowTeam {
    int size, spacing, member, row;
    bool warp_has_rows;

    __device__ RowTeam(int k, int matrix_size) {
        const int rows = matrix_size - k - 1, threads = blockDim.x;
        const int doublings = (2 * rows <= threads) + (4 * rows <= threads);
        const int lane = threadIdx.x % kWarpSize;
        size = 1 << doublings;
        spacing = kWarpSize >> doublings;
        member = lane << doublings >> 5;
        const int first_row = k + 1 + int(threadIdx.x / kWarpSize) * spacing;
        row = first_row + (lane & (spacing - 1));
        warp_has_rows = first_row < matrix_size;
    }

    __device__ float sum(float value) const {
        for (int offset = spacing; offset < kWarpSize; offset *= 2) value += __shfl_xor_sync(kWholeWarp, value, offset);
        return value;
    }
};

// Finds the team's entry of step k's reflector v, and of A·v.
__device__ inline void find_reflector(const Tridiagonal& t, int k, const RowTeam& team, float* reflector,
                                      float* product) {
    const int i = team.row;
    float* pivot_row = t.reflectors.row(k);
    float* row = t.reflectors.row(min(i, t.size - 1));
    // Every team sums the norm for itself: it loads those values anyway, and saves a barrier.
    float energy = 0, overlap = 0;
#pragma unroll 2
    for (int q = ((k + 1) >> 2) + team.member; q < quads_in(t.size); q += team.size) {
        const float4 x = quad(pivot_row, q);
        energy = dot_add(x, x, energy);
        overlap = dot_add(x, quad(row, q), overlap);
    }
    energy = team.sum(energy), overlap = team.sum(overlap);
    if (team.member > 0 || i >= t.size) return;
    const float head = pivot_row[k + 1];
    const float coupling = -copysignf(sqrtf(energy), head);
    const float scale = energy > 1e-30f ? 1 / sqrtf(energy - coupling * head) : 0.0f;
    reflector[i] = scale * (i == k + 1 ? head - coupling : pivot_row[i]);
    product[i] = scale * (overlap - coupling * row[k + 1]);
    if (i == k + 1) {
        t.entries[i].y = coupling;
        reflector[k] = product[k] = 0;
    }
}

// The team's row of A − v·pᵀ − p·vᵀ + (vᵀp)·v·vᵀ, where p = A·v.
__device__ inline void reflect_row(const Tridiagonal& t, int k, const RowTeam& team, float* reflector,
                                   float* product) {
    const int i = team.row, first = ((k + 1) >> 2) + team.member, end = quads_in(t.size);
    float overlap = 0;
#pragma unroll 2
    for (int q = first; q < end; q += team.size) overlap = dot_add(quad(reflector, q), quad(product, q), overlap);
    overlap = team.sum(overlap);
    if (i >= t.size) return;
    float* row = t.reflectors.row(i);
    const float own = reflector[i], other = fmaf(overlap, own, -product[i]);
#pragma unroll 1
    for (int q = first; q < end; q += team.size) {
        quad(row, q) = scaled_add(other, quad(reflector, q), scaled_add(-own, quad(product, q), quad(row, q)));
    }
    if (team.member > 0) return;
    t.reflectors.row(k)[i] = own;
    if (i == k + 1) retire_row(t, i);  // within the first quad, which is this member's
}

// Overwrites `gram` with the reflectors. `reflector` and `product` are scratch rows.
__device__ inline Tridiagonal tridiagonalise(Matrix gram, int size, float2* entries, float* reflector,
                                             float* product) {
    const int thread = threadIdx.x;
    if (thread < 4 * quads_in(size)) reflector[thread] = gram.row(thread)[thread], product[thread] = thread < size;
    __syncthreads();
    const float trace = dot(reflector, product, quads_in(size));
    const Tridiagonal t = {entries, gram, size, fmaxf(trace, 1e-20f)};
    if (thread < size) scale_row(gram.row(thread), quads_in(size), 1 / t.unit);
    if (thread == 0) retire_row(t, 0), entries[0].y = 0;
    __syncthreads();

    for (int k = 0; k + 1 < size; ++k) {
        const RowTeam team(k, size);
        if (team.warp_has_rows) find_reflector(t, k, team, reflector, product);
        __syncthreads();
        if (team.warp_has_rows) reflect_row(t, k, team, reflector, product);
        __syncthreads();
    }
    return t;
}

// Turns the first `count` rows from the tridiagonal matrix's vectors into the Gram matrix's.
// Eight lanes hold a vector in their registers.
__device__ inline void reflect_back(const Tridiagonal& t, Matrix vectors, int count) {
    constexpr int kLanes = 8, kQuads = kMostRows / 4 / kLanes;
    const int member = threadIdx.x % kLanes, end = quads_in(t.size);
    for (int first = threadIdx.x / kWarpSize * (kWarpSize / kLanes); first < count; first += blockDim.x / kLanes) {
        const int index = first + threadIdx.x % kWarpSize / kLanes;
        float4 vector[kQuads] = {};
#pragma unroll
        for (int j = 0; j < kQuads; ++j) {
            if (index < count && j * kLanes + member < end) vector[j] = quad(vectors.row(index), j * kLanes + member);
        }
#pragma unroll 1
        for (int k = t.size - 2; k >= 0; --k) {
            float4 reflector[kQuads] = {};
            float overlap = 0;
#pragma unroll
            for (int j = 0; j < kQuads; ++j) {
                const int q = j * kLanes + member;
                if (q < (k + 1) >> 2 || q >= end) continue;
                reflector[j] = quad(t.reflectors.row(k), q);
                overlap = dot_add(reflector[j], vector[j], overlap);
            }
#pragma unroll
            for (int offset = 1; offset < kLanes; offset *= 2) overlap += __shfl_xor_sync(kWholeWarp, overlap, offset);
#pragma unroll
            for (int j = 0; j < kQuads; ++j) {
                const int q = j * kLanes + member;
                if (q >= (k + 1) >> 2 && q < end) vector[j] = scaled_add(-overlap, reflector[j], vector[j]);
            }
        }
#pragma unroll
        for (int j = 0; j < kQuads; ++j) {
            if (index < count && j * kLanes + member < end) quad(vectors.row(index), j * kLanes + member) = vector[j];
        }
    }
    __syncthreads();
}
