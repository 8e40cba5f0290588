// The mean of (plane − noisy)² in a box around each reference. A thread takes one reference.
#include "geometry.cuh"

extern "C" __global__ void __launch_bounds__(256)
residual_power(const bool* condition, const float* __restrict__ plane, const float* __restrict__ noisy,
               int height, int width, const int* __restrict__ frames, const int* __restrict__ rows,
               const int* __restrict__ columns, int row_count, int column_count, int group_count,
               int patch_size, int patch_depth, int box, float* __restrict__ power) {
    if (skipped(condition)) return;
    const Shape shape = {height, width};
    const Grid grid = {frames, rows, columns, row_count, column_count};
    const int start = patch_size / 2 - box / 2;
    for (long long i = blockIdx.x * blockDim.x + threadIdx.x; i < group_count; i += gridDim.x * blockDim.x) {
        const Corner corner = grid.corner(int(i));
        const int top = max(corner.row + start, 0), bottom = min(corner.row + start + box, height);
        const int left = max(corner.column + start, 0), right = min(corner.column + start + box, width);
        float total = 0;
        for (int frame = corner.frame; frame < corner.frame + patch_depth; ++frame) {
            for (int y = top; y < bottom; ++y) {
                for (int x = left; x < right; ++x) {
                    const int position = shape.position({frame, y, x});
                    const float difference = plane[position] - noisy[position];
                    total = fmaf(difference, difference, total);
                }
            }
        }
        power[i] = total / (patch_depth * (bottom - top) * (right - left));
    }
}
