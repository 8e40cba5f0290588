// Takes σ to the working scale. A layer is an index of the axis before the rows.
#include "elements.cuh"

extern "C" __global__ void __launch_bounds__(256)
scale_sigma(const double* __restrict__ sigmas, int outer_count, int sigma_layers, int area,
            const double* __restrict__ gains, int scale_count, float limit, float* __restrict__ scaled) {
    const Broadcast<double> given = {sigmas, outer_count, sigma_layers, area};
    const int layers = max(sigma_layers, scale_count);
#pragma unroll 1  // there are few values, and unrolling doubles the time to compile
    for (long long i = first_element(); i < (long long)outer_count * layers * area; i += element_step()) {
        const int line = int(i / area), place = int(i - (long long)line * area);
        const double sigma = given.at(line / layers, line % layers, place);
        scaled[i] = float(min(sigma * gains[line % scale_count], double(limit)));
    }
}
