// Householder reduction of a Gram matrix, one row per thread.
#pragma once

#include "matrix.cuh"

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

// Finds entry i of step k's reflector v, and of A·v.
__device__ inline void find_reflector(const Tridiagonal& t, int k, int i, float* reflector, float* product) {
    float* pivot_row = t.reflectors.row(k);
    float* row = t.reflectors.row(i);
    // Every thread sums the norm for itself: it loads those values anyway, and saves a barrier.
    float energy = 0, overlap = 0;
#pragma unroll 4
    for (int q = (k + 1) >> 2; q < quads_in(t.size); ++q) {
        const float4 x = quad(pivot_row, q);
        energy = dot_add(x, x, energy);
        overlap = dot_add(x, quad(row, q), overlap);
    }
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

// Row i of A − v·pᵀ − p·vᵀ + (vᵀp)·v·vᵀ, where p = A·v.
__device__ inline void reflect_row(const Tridiagonal& t, int k, int i, float* reflector, float* product) {
    const int first = (k + 1) >> 2, end = quads_in(t.size);
    float* row = t.reflectors.row(i);
    const float own = reflector[i];
    const float other = fmaf(dot(reflector, product, first, end), own, -product[i]);
#pragma unroll 2
    for (int q = first; q < end; ++q) {
        quad(row, q) = scaled_add(other, quad(reflector, q), scaled_add(-own, quad(product, q), quad(row, q)));
    }
    t.reflectors.row(k)[i] = own;
    if (i == k + 1) retire_row(t, i);
}

// Overwrites `gram` with the reflectors. `reflector` and `product` are scratch rows.
__device__ inline Tridiagonal tridiagonalise(Matrix gram, int size, float2* entries, float* reflector,
                                             float* product) {
    const int thread = threadIdx.x;
    if (thread < 4 * quads_in(size)) reflector[thread] = gram.row(thread)[thread], product[thread] = thread < size;
    __syncthreads();
    const float trace = dot(reflector, product, 0, quads_in(size));
    const Tridiagonal t = {entries, gram, size, fmaxf(trace, 1e-20f)};
    if (thread < size) scale_row(gram.row(thread), quads_in(size), 1 / t.unit);
    if (thread == 0) retire_row(t, 0), entries[0].y = 0;
    __syncthreads();

    for (int k = 0; k + 1 < size; ++k) {
        const int i = k + 1 + thread;
        if (i < size) find_reflector(t, k, i, reflector, product);
        __syncthreads();
        if (i < size) reflect_row(t, k, i, reflector, product);
        __syncthreads();
    }
    return t;
}

// Turns the first `count` rows from the tridiagonal matrix's vectors into the Gram matrix's.
__device__ inline void reflect_back(const Tridiagonal& t, Matrix vectors, int count) {
    if (int(threadIdx.x) < count) {
        float* vector = vectors.row(threadIdx.x);
        for (int k = t.size - 2; k >= 0; --k) {
            const int first = (k + 1) >> 2, end = quads_in(t.size);
            float* reflector = t.reflectors.row(k);
            const float overlap = dot(reflector, vector, first, end);
            for (int q = first; q < end; ++q) quad(vector, q) = scaled_add(-overlap, quad(reflector, q), quad(vector, q));
        }
    }
    __syncthreads();
}
