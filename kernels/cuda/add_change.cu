// Takes the change back to the pixels' units, limits it and adds it. `range` is the result's dtype's:
// whole numbers are clipped to it, and a float that would leave it stays as it was.
#include "elements.cuh"

template <class T>
__global__ void __launch_bounds__(256)
add_change(const T* __restrict__ pixels, const float* __restrict__ change, int plane_count, int frame_count,
           int area, const double* __restrict__ gains, int scale_count, const double* __restrict__ limits,
           int limit_planes, int limit_frames, int limit_area, int whole, const double* __restrict__ range,
           T* __restrict__ result) {
    const Broadcast<double> limit = {limits, limit_planes, limit_frames, limit_area};
    for (long long i = first_element(); i < (long long)plane_count * frame_count * area; i += element_step()) {
        const int layer = int(i / area), place = int(i - (long long)layer * area);
        const double most = limit.at(layer / frame_count, layer % frame_count, place);
        const double value = pixels[i] + min(max(change[i] / gains[layer % scale_count], -most), most);
        if (whole) {
            result[i] = T(min(max(rint(value), range[0]), range[1]));
        } else {
            result[i] = range[0] <= value && value <= range[1] ? T(value) : pixels[i];
        }
    }
}
