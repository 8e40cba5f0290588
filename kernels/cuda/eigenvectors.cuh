// Eigenvectors of a tridiagonal matrix for known eigenvalues, by inverse iteration.
#pragma once

#include "eigenvalues.cuh"

// Different starts give equal eigenvalues independent vectors.
__device__ inline void random_start(float* vector, int size, int seed) {
    unsigned state = (seed + 1) * 2654435761u;
    const auto next = [&](int i) {
        state = (state ^ state >> 15) * 2246822519u + 1;
        const float magnitude = 0.5f + (state >> 8 & 0xffff) / 65536.0f;
        return i >= size ? 0.0f : state >> 31 ? magnitude : -magnitude;
    };
#pragma unroll 1
    for (int i = 0; i < size; i += 4) quad(vector, i / 4) = {next(i), next(i + 1), next(i + 2), next(i + 3)};
}

// One step of inverse iteration, through T − shift = L·D·Lᵀ. `factors` is scratch for L's subdiagonal.
// Multiplying by the shift's error keeps the length near 1.
__device__ inline void solve(const Tridiagonal& t, float shift, float* factors, float* vector) {
    const float least = 1e-6f * shift;
    float inverse_pivot = 0, carried = 0;
    const auto down = [&](float diagonal, float coupling, float& factor, float& value) {
        factor = coupling * inverse_pivot;
        const float pivot = fmaf(-coupling, factor, diagonal - shift);
        inverse_pivot = __fdividef(1, fabsf(pivot) > least ? pivot : least);
        value = carried = fmaf(-coupling, carried, 1e-5f * shift * value) * inverse_pivot;
    };
#pragma unroll 1
    for (int q = 0; q < quads_in(t.size); ++q) {
        const float4 d = quad(t.diagonal, q), c = quad(t.couplings, q);
        float4 f, v = quad(vector, q);
        down(d.x, c.x, f.x, v.x), down(d.y, c.y, f.y, v.y), down(d.z, c.z, f.z, v.z), down(d.w, c.w, f.w, v.w);
        quad(factors, q) = f, quad(vector, q) = v;
    }
    float later_factor = 0;
    const auto up = [&](float factor, float& value) {
        value = carried = fmaf(-later_factor, carried, value);
        later_factor = factor;
    };
#pragma unroll 1
    for (int q = quads_in(t.size) - 1; q >= 0; --q) {
        const float4 f = quad(factors, q);
        float4 v = quad(vector, q);
        up(f.w, v.w), up(f.z, v.z), up(f.y, v.y), up(f.x, v.x);
        quad(vector, q) = v;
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
// A vector that loses much of its length goes round again, and is first refined if it lost most.
__device__ inline void orthonormalise(const Tridiagonal& t, const float* eigenvalues, int count,
                                      Matrix vectors, float* factors, float* overlaps) {
    int first = 0;
    for (int k = 1; k < count; ++k) {
        const float close = 1.02f * eigenvalues[k] + 32 * __int_as_float(kLeastEigenvalueBits);
        while (first < k && !(eigenvalues[first] < close)) ++first;
        for (int retries = 4; first < k; --retries) {
            remove_earlier(vectors, t.size, first, k, overlaps);
            const float kept = threadIdx.x == 0 ? normalise(vectors.row(k), t.size) : 1.0f;
            const bool again = kept < 0.5f && retries;
            if (kept < 0.01f && retries > 1) {
                solve(t, eigenvalues[k], factors, vectors.row(k));
                normalise(vectors.row(k), t.size);
            }
            if (!__syncthreads_count(again)) break;
        }
    }
}

// Fills the first `count` of the `room` rows of `vectors`. Each thread at work needs one of the others.
__device__ inline void eigenvectors(const Tridiagonal& t, const float* eigenvalues, int count,
                                    Matrix vectors, int room, float* overlaps) {
    const int at_once = min(room - count, int(blockDim.x));
    if (int(threadIdx.x) < at_once) {
        for (int k = threadIdx.x; k < count; k += at_once) {
            const float shift = eigenvalues[k];
            random_start(vectors.row(k), t.size, k);
#pragma unroll 1
            for (int step = 0; step < 2; ++step) solve(t, shift, vectors.row(count + threadIdx.x), vectors.row(k));
            normalise(vectors.row(k), t.size);
        }
    }
    __syncthreads();
    orthonormalise(t, eigenvalues, count, vectors, vectors.row(count), overlaps);
}
