// What every kernel shares. NVRTC has no standard headers, so nothing else is included.
#pragma once

extern __shared__ float4 shared_memory[];

constexpr unsigned kWholeWarp = 0xffffffffu;
constexpr int kWarpSize = 32;

// Every kernel's first argument is the condition of `Backend.only_if`, or null.
__device__ inline bool skipped(const bool* condition) { return condition && !*condition; }

__device__ inline int divide_up(int value, int divisor) { return (value + divisor - 1) / divisor; }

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
