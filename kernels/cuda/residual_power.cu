// The mean of (planes − noisy)² in a box around each reference. A thread takes one reference in one plane.
#include "elements.cuh"
#include "geometry.cuh"

extern "C" __global__ void __launch_bounds__(256)
residual_power(const float* __restrict__ planes, const float* __restrict__ noisy, int plane_count, int frame_count,
               int height, int width, const int* __restrict__ frames, const int* __restrict__ rows,
               const int* __restrict__ columns, int row_count, int column_count, int group_count,
               int patch_size, int patch_depth, int box, float* __restrict__ power) {
    const Shape shape = {height, width};
    const Grid grid = {frames, rows, columns, row_count, column_count};
    const int start = patch_size / 2 - box / 2;
    for (long long i = first_element(); i < (long long)plane_count * group_count; i += element_step()) {
        const Corner corner = grid.corner(int(i % group_count));
        const long long plane = i / group_count * frame_count * shape.area();
        const int top = max(corner.row + start, 0), bottom = min(corner.row + start + box, height);
        const int left = max(corner.column + start, 0), right = min(corner.column + start + box, width);
        float total = 0;
        for (int frame = corner.frame; frame < corner.frame + patch_depth; ++frame) {
            for (int y = top; y < bottom; ++y) {
                for (int x = left; x < right; ++x) {
                    const long long position = plane + shape.position({frame, y, x});
                    const float difference = planes[position] - noisy[position];
                    total = fmaf(difference, difference, total);
                }
            }
        }
        power[i] = total / (patch_depth * (bottom - top) * (right - left));
    }
}
