// Aggregates the patches that a library solver restored. A thread takes one pixel of one patch.
#include "geometry.cuh"
#include "sums.cuh"

// `counts` takes the number of patches at each corner of each frame. It is null for every plane but one.
extern "C" __global__ void __launch_bounds__(256)
scatter(const float* __restrict__ patches, const int* __restrict__ positions,
        int patch_count, int patch_size, int patch_depth, int height, int width,
        const float* __restrict__ window, Sum* sums, int* counts) {
    const Shape shape = {height, width};
    const int layer_pixels = patch_size * patch_size, pixels = patch_depth * layer_pixels;
    for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < patch_count * pixels; i += gridDim.x * blockDim.x) {
        const int pixel = i % pixels, position = positions[i / pixels] + shape.offset(pixel, patch_size);
        add_pixel(sums + position, patches[i], window[pixel]);
        if (counts && pixel % layer_pixels == 0) atomicAdd(counts + position, 1);
    }
}
