// What every kernel shares. NVRTC has no standard headers, so nothing else is included.
#pragma once

extern __shared__ float4 shared_memory[];

constexpr unsigned kWholeWarp = 0xffffffffu;
constexpr int kWarpSize = 32;

__device__ inline int divide_up(int value, int divisor) { return (value + divisor - 1) / divisor; }

// The sum over each run of `count` lanes, which is a power of two.
__device__ inline float sum_of_lanes(float value, int count) {
    for (int offset = 1; offset < count; offset *= 2) value += __shfl_xor_sync(kWholeWarp, value, offset);
    return value;
}

// The sum over the block, which is also a barrier. `scratch` has a place for each warp.
__device__ inline float sum_of_block(float value, float* scratch) {
    value = sum_of_lanes(value, kWarpSize);
    if (blockDim.x > kWarpSize) {
        if (threadIdx.x % kWarpSize == 0) scratch[threadIdx.x / kWarpSize] = value;
        __syncthreads();
        value = 0;
#pragma unroll 1
        for (unsigned warp = 0; warp < blockDim.x / kWarpSize; ++warp) value += scratch[warp];
    }
    __syncthreads();
    return value;
}

// Hands out the block's shared memory in order. backends/cuda/launches.py adds up the same pieces.
class SharedArena {
public:
    template <class T>
    __device__ T* take(int count) {
        T* piece = reinterpret_cast<T*>(shared_memory + used);
        used += divide_up(count * int(sizeof(T)), sizeof(float4));
        return piece;
    }

private:
    int used = 0;
};
