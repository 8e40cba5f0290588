// Each reference's σ and bandwidth, from the variance that is left. `removed` may be null.
#include "elements.cuh"

extern "C" __global__ void __launch_bounds__(256)
noise_left(const float* __restrict__ sigmas, int sigma_planes, int sigma_frames, int sigma_area,
           const float* __restrict__ removed, int plane_count, int frame_count, int area, float gain,
           float bandwidth, float least_sigma, float least_share, float least_bandwidth,
           float* __restrict__ left, float* __restrict__ bandwidths) {
    const Broadcast<float> given = {sigmas, sigma_planes, sigma_frames, sigma_area};
    const long long volume = (long long)frame_count * area;
    for (long long i = first_element(); i < volume; i += element_step()) {
        for (int plane = 0; plane < plane_count; ++plane) {
            const float sigma = fmaxf(given.at(plane, int(i) / area, int(i) % area), least_sigma);
            float variance = sigma * sigma;
            if (removed) variance = fmaxf(fabsf(variance - removed[plane * volume + i]), least_share * variance);
            left[plane * volume + i] = gain * sqrtf(variance);
            if (plane == 0) bandwidths[i] = fmaxf(bandwidth * variance, least_bandwidth);
        }
    }
}
