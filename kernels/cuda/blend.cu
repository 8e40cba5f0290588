// Moves the planes toward two others in turn, each by a share of the way.
#include "elements.cuh"

extern "C" __global__ void __launch_bounds__(256)
blend(float* __restrict__ planes, int plane_count, int volume, const float* first, float first_share,
      const float* second, float second_share) {
    for (long long i = first_element(); i < (long long)plane_count * volume; i += element_step()) {
        float value = planes[i];
        if (first_share != 0) value = fmaf(value - first[i], 1 - first_share, first[i]);
        if (second_share != 0) value = fmaf(value - second[i], 1 - second_share, second[i]);
        planes[i] = value;
    }
}
