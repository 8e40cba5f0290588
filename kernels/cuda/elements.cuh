// What the element-wise kernels share. A thread takes one element at a time.
#pragma once

__device__ inline long long first_element() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }

__device__ inline long long element_step() { return (long long)gridDim.x * blockDim.x; }

// Values for (planes, frames, area), where an axis of length 1 serves every index.
template <class T>
struct Broadcast {
    const T* values;
    int planes, frames, area;

    __device__ T at(int plane, int frame, int place) const {
        const long long line = (long long)(planes > 1 ? plane : 0) * frames + (frames > 1 ? frame : 0);
        return values[line * area + (area > 1 ? place : 0)];
    }
};
