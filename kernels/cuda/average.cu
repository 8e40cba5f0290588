// Divides the sums by their weights, which follow from the number of patches at each corner.
#include "sums.cuh"

extern "C" __global__ void __launch_bounds__(256)
average(const Sum* __restrict__ sums, const int* __restrict__ counts,
        int plane_count, int frame_count, int height, int width, int patch_size,
        const float* __restrict__ window, float* __restrict__ planes) {
    const long long volume = (long long)frame_count * height * width;
    for (long long i = blockIdx.x * blockDim.x + threadIdx.x; i < volume; i += gridDim.x * blockDim.x) {
        const int y = int(i) / width % height, x = int(i) % width;
        float weight = 0;
        for (int dy = 0; dy < min(patch_size, y + 1); ++dy) {
            float row_weight = 0;
            for (int dx = 0; dx < min(patch_size, x + 1); ++dx) {
                row_weight = fmaf(counts[i - dy * width - dx], window[dy * patch_size + dx], row_weight);
            }
            weight += row_weight;
        }
        for (int plane = 0; plane < plane_count; ++plane) {
            planes[plane * volume + i] = float((long long)sums[plane * volume + i]) / weight;
        }
    }
}
