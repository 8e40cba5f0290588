// The quantisation constraint. A block of 64 threads takes one 8×8 block of the image at a time.
#include "common.cuh"

constexpr int kSide = 8;

// This thread's entry of M·X·Mᵀ, given its entry of X.
__device__ inline float transform(const float* matrix, float entry, float* first, float* second) {
    const int y = threadIdx.x / kSide, x = threadIdx.x % kSide;
    first[threadIdx.x] = entry;
    __syncthreads();
    float sum = 0;
#pragma unroll
    for (int k = 0; k < kSide; ++k) sum = fmaf(matrix[y * kSide + k], first[k * kSide + x], sum);
    second[threadIdx.x] = sum;
    __syncthreads();
    sum = 0;
#pragma unroll
    for (int k = 0; k < kSide; ++k) sum = fmaf(matrix[x * kSide + k], second[y * kSide + k], sum);
    return sum;
}

extern "C" __global__ void __launch_bounds__(64)
project(const float* __restrict__ plane, const short* __restrict__ levels,
        const float* __restrict__ table, const float* __restrict__ basis, int blocks_across,
        int block_count, float width, float zero_width, int soft, float* __restrict__ result) {
    const int thread = threadIdx.x, y = thread / kSide, x = thread % kSide;
    SharedArena arena;
    float* forward = arena.take<float>(kSide * kSide);
    float* inverse = arena.take<float>(kSide * kSide);
    float* first = arena.take<float>(kSide * kSide);
    float* second = arena.take<float>(kSide * kSide);
    forward[thread] = inverse[x * kSide + y] = basis[thread];
    const float step = table[thread];

    for (int block = blockIdx.x; block < block_count; block += gridDim.x) {
        const long long row = block / blocks_across * kSide + y;
        const long long pixel = (row * blocks_across + block % blocks_across) * kSide + x;
        const int level = levels[(long long)block * kSide * kSide + thread];
        const float centre = level * step, half_width = step * (level == 0 ? zero_width : width);
        const float excess = (transform(forward, plane[pixel], first, second) - centre) / half_width;
        const float kept = fmaf(half_width, soft ? tanhf(excess) : fminf(fmaxf(excess, -1), 1), centre);
        result[pixel] = transform(inverse, kept, first, second);
    }
}
