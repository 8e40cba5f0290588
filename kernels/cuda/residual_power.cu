// The mean of (plane − noisy)² in a box around each reference. A thread takes one reference.
#include "common.cuh"

extern "C" __global__ void __launch_bounds__(256)
residual_power(const bool* condition, const float* __restrict__ plane, const float* __restrict__ noisy,
               int height, int width, const int* __restrict__ rows, const int* __restrict__ columns,
               int column_count, int group_count, int patch_size, int box, float* __restrict__ power) {
    if (skipped(condition)) return;
    const int start = patch_size / 2 - box / 2;
    for (long long i = blockIdx.x * blockDim.x + threadIdx.x; i < group_count; i += gridDim.x * blockDim.x) {
        const int row = rows[int(i) / column_count] + start, column = columns[int(i) % column_count] + start;
        const int top = max(row, 0), bottom = min(row + box, height);
        const int left = max(column, 0), right = min(column + box, width);
        float total = 0;
        for (int y = top; y < bottom; ++y) {
            for (int x = left; x < right; ++x) {
                const float difference = plane[y * width + x] - noisy[y * width + x];
                total = fmaf(difference, difference, total);
            }
        }
        power[i] = total / ((bottom - top) * (right - left));
    }
}
