// Eigenvectors of a tridiagonal matrix for known eigenvalues, by inverse iteration.
#pragma once

#include "eigenvalues.cuh"

constexpr int kVectorsAtOnce = 16;  // each needs a row of pivots

// Different starts give equal eigenvalues independent vectors.
__device__ inline void random_start(float* vector, int size, int seed) {
    unsigned state = (seed + 1) * 2654435761u;
    for (int i = 0; i < 4 * quads_in(size); ++i) {
        state = (state ^ state >> 15) * 2246822519u + 1;
        const float magnitude = 0.5f + (state >> 8 & 0xffff) / 65536.0f;
        vector[i] = i >= size ? 0.0f : state >> 31 ? magnitude : -magnitude;
    }
}

// T − shift = L·D·Lᵀ. Only 1/D is kept: L is that times the couplings.
__device__ inline void factorise(const Tridiagonal& t, float shift, float* inverse_pivots) {
    const float least = 1e-6f * shift;
    float inverse = 0;
#pragma unroll 2
    for (int i = 0; i < t.size; ++i) {
        const float2 entry = t.entries[i];
        const float pivot = fmaf(-entry.y * entry.y, inverse, entry.x - shift);
        inverse_pivots[i] = inverse = __fdividef(1, fabsf(pivot) > least ? pivot : least);
    }
}

// One step of inverse iteration. Multiplying by the shift's error keeps the length near 1.
__device__ inline void solve(const Tridiagonal& t, float shift, const float* inverse_pivots, float* vector) {
    float carried = 0;
#pragma unroll 2
    for (int i = 0; i < t.size; ++i) {
        vector[i] = carried = fmaf(-t.entries[i].y, carried, 1e-5f * shift * vector[i]) * inverse_pivots[i];
    }
#pragma unroll 2
    for (int i = t.size - 2; i >= 0; --i) {
        vector[i] = carried = fmaf(-t.entries[i + 1].y * inverse_pivots[i], carried, vector[i]);
    }
}

// Returns the squared length that the vector had.
__device__ inline float normalise(float* vector, int size) {
    const float energy = dot(vector, vector, quads_in(size));
    scale_row(vector, quads_in(size), energy > 1e-36f ? 1 / sqrtf(energy) : 0.0f);
    return energy;
}

// Takes the rows from `first` up to k out of row k.
__device__ inline void remove_earlier(Matrix vectors, int size, int first, int k, float* overlaps) {
    const int thread = threadIdx.x;
    if (first + thread < k) overlaps[thread] = dot(vectors.row(first + thread), vectors.row(k), quads_in(size));
    __syncthreads();
    if (thread < size) {
        float value = vectors.row(k)[thread];
        for (int j = first; j < k; ++j) value = fmaf(-overlaps[j - first], vectors.row(j)[thread], value);
        vectors.row(k)[thread] = value;
    }
    __syncthreads();
}

// Makes the vectors of close eigenvalues orthogonal; the others are so already.
// A vector that loses most of its digits on the way is refined again.
__device__ inline void orthonormalise(const Tridiagonal& t, const float* eigenvalues, int count,
                                      Matrix vectors, float* inverse_pivots, float* overlaps) {
    int first = 0;
    for (int k = 1; k < count; ++k) {
        const float close = 1.02f * eigenvalues[k] + 32 * __int_as_float(kLeastEigenvalueBits);
        while (first < k && !(eigenvalues[first] < close)) ++first;
        for (int retries = 3; first < k; --retries) {
            remove_earlier(vectors, t.size, first, k, overlaps);
            const bool again = threadIdx.x == 0 && normalise(vectors.row(k), t.size) < 0.01f && retries;
            if (again) {
                factorise(t, eigenvalues[k], inverse_pivots);
                solve(t, eigenvalues[k], inverse_pivots, vectors.row(k));
                normalise(vectors.row(k), t.size);
            }
            if (!__syncthreads_count(again)) break;
        }
    }
}

// Fills the first `count` rows of `vectors`. The `kVectorsAtOnce` rows after row `t.size` are scratch.
__device__ inline void eigenvectors(const Tridiagonal& t, const float* eigenvalues, int count,
                                    Matrix vectors, float* overlaps) {
    if (threadIdx.x < kVectorsAtOnce) {
        float* inverse_pivots = vectors.row(t.size + threadIdx.x);
        for (int k = threadIdx.x; k < count; k += kVectorsAtOnce) {
            random_start(vectors.row(k), t.size, k);
            factorise(t, eigenvalues[k], inverse_pivots);
            solve(t, eigenvalues[k], inverse_pivots, vectors.row(k));
            solve(t, eigenvalues[k], inverse_pivots, vectors.row(k));
            normalise(vectors.row(k), t.size);
        }
    }
    __syncthreads();
    orthonormalise(t, eigenvalues, count, vectors, vectors.row(t.size), overlaps);
}
