// Each frame's gain to the working scale, and its σ there. `quantiles` holds the lows, middles and highs.
#include "elements.cuh"

extern "C" __global__ void __launch_bounds__(256)
fit_gain(const double* __restrict__ quantiles, int frame_count, const double* __restrict__ sigmas, int sigma_count,
         float working_spread, float narrowest, float widest, double* __restrict__ gains,
         double* __restrict__ levels) {
#pragma unroll 1  // there are few values, and unrolling doubles the time to compile
    for (long long i = first_element(); i < frame_count; i += element_step()) {
        const double sigma = sigmas[sigma_count > 1 ? i : 0];
        double spread = max(quantiles[2 * frame_count + i] - quantiles[i], narrowest * sigma);
        if (sigma > 0) spread = min(spread, widest * sigma);
        const double gain = working_spread / (spread > 1e-300 ? spread : 1);
        gains[i] = gain;
        levels[i] = sigma * gain;
    }
}
