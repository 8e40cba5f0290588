// A square matrix times the planes.
#include "elements.cuh"

extern "C" __global__ void __launch_bounds__(256)
mix(const float* __restrict__ matrix, const float* __restrict__ planes, int plane_count, int volume,
    float* __restrict__ mixed) {
    for (long long i = first_element(); i < volume; i += element_step()) {
        for (long long row = 0; row < plane_count; ++row) {
            float total = 0;
            for (long long k = 0; k < plane_count; ++k) {
                total = fmaf(matrix[row * plane_count + k], planes[k * volume + i], total);
            }
            mixed[row * volume + i] = total;
        }
    }
}
