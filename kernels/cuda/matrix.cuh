// Matrices in shared memory, read in quads of four floats. Rows are padded to whole quads with zeros.
#pragma once

#include "common.cuh"

__device__ inline int quads_in(int size) { return (size + 3) >> 2; }

// An odd number of quads, so that threads that each walk a row meet no bank conflicts.
__device__ inline int pitch_for(int size) { return 4 * (quads_in(size) | 1); }

__device__ inline float4& quad(float* row, int index) { return reinterpret_cast<float4*>(row)[index]; }

struct Matrix {
    float* values;
    int pitch;

    __device__ float* row(int index) const { return values + index * pitch; }
};

// Registers cannot be indexed, so these two select.
__device__ inline float entry(float4 x, int index) { return index == 0 ? x.x : index == 1 ? x.y : index == 2 ? x.z : x.w; }

__device__ inline float4 with_entry(float4 x, int index, float value) {
    return {index == 0 ? value : x.x, index == 1 ? value : x.y, index == 2 ? value : x.z, index == 3 ? value : x.w};
}

__device__ inline float4 scaled(float scale, float4 x) { return {scale * x.x, scale * x.y, scale * x.z, scale * x.w}; }

// scale·x + y
__device__ inline float4 scaled_add(float scale, float4 x, float4 y) {
    return {fmaf(scale, x.x, y.x), fmaf(scale, x.y, y.y), fmaf(scale, x.z, y.z), fmaf(scale, x.w, y.w)};
}

// a·b + sum
__device__ inline float dot_add(float4 a, float4 b, float sum) {
    return fmaf(a.x, b.x, fmaf(a.y, b.y, fmaf(a.z, b.z, fmaf(a.w, b.w, sum))));
}

__device__ inline float dot(float* a, float* b, int quads) {
    float sum = 0;
#pragma unroll 4
    for (int q = 0; q < quads; ++q) sum = dot_add(quad(a, q), quad(b, q), sum);
    return sum;
}

__device__ inline void scale_row(float* row, int quads, float scale) {
#pragma unroll 2
    for (int q = 0; q < quads; ++q) quad(row, q) = scaled(scale, quad(row, q));
}

// Sets `gram` to AᵀA, or adds that to it, for `rows` rows of A. A thread takes a 4×4 tile of the
// lower triangle, and mirrors it.
__device__ inline void gram_matrix(Matrix a, int rows, int size, bool add, Matrix gram) {
    const int quads = quads_in(size);
    for (int tile = threadIdx.x; tile < quads * (quads + 1) / 2; tile += blockDim.x) {
        int down = 0, across = tile;
        while (across > down) across -= ++down;
        float4 sums[4] = {};
        if (add) {
#pragma unroll
            for (int i = 0; i < 4; ++i) sums[i] = quad(gram.row(4 * down + i), across);
        }
#pragma unroll 2
        for (int k = 0; k < rows; ++k) {
            const float4 left = quad(a.row(k), down), right = quad(a.row(k), across);
            sums[0] = scaled_add(left.x, right, sums[0]);
            sums[1] = scaled_add(left.y, right, sums[1]);
            sums[2] = scaled_add(left.z, right, sums[2]);
            sums[3] = scaled_add(left.w, right, sums[3]);
        }
#pragma unroll
        for (int i = 0; i < 4; ++i) quad(gram.row(4 * down + i), across) = sums[i];
        if (across != down) {
            quad(gram.row(4 * across + 0), down) = {sums[0].x, sums[1].x, sums[2].x, sums[3].x};
            quad(gram.row(4 * across + 1), down) = {sums[0].y, sums[1].y, sums[2].y, sums[3].y};
            quad(gram.row(4 * across + 2), down) = {sums[0].z, sums[1].z, sums[2].z, sums[3].z};
            quad(gram.row(4 * across + 3), down) = {sums[0].w, sums[1].w, sums[2].w, sums[3].w};
        }
    }
    __syncthreads();
}
