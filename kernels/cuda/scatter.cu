// Aggregates the patches that a library solver restored. A thread takes one pixel of one patch.
#include "sums.cuh"

// `counts` takes the number of patches at each corner. It is null for every plane but one.
extern "C" __global__ void __launch_bounds__(256)
scatter(const bool* condition, const float* __restrict__ patches, const int* __restrict__ positions,
        int patch_count, int patch_size, int width, const float* __restrict__ window, Sum* sums,
        int* counts) {
    if (skipped(condition)) return;
    const int pixels = patch_size * patch_size;
    for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < patch_count * pixels; i += gridDim.x * blockDim.x) {
        const int position = positions[i / pixels], pixel = i % pixels;
        add_pixel(sums + position + pixel / patch_size * width + pixel % patch_size, patches[i], window[pixel]);
        if (counts && pixel == 0) atomicAdd(counts + position, 1);
    }
}
