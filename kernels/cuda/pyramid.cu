// The steps of a pyramid, as in backends/pyramid.py. They share a file, and so one compilation.
// Each frame of each plane is a layer. `height` and `width` are always those of the finer level.
#include "elements.cuh"

struct Layer {
    const float* pixels;
    int height, width;

    __device__ float at(int y, int x) const {
        return pixels[(long long)min(max(y, 0), height - 1) * width + min(max(x, 0), width - 1)];
    }
};

struct Place {
    int layer, y, x;

    __device__ Place(long long element, int height, int width)
        : layer(int(element / width / height)), y(int(element / width % height)), x(int(element % width)) {}

    __device__ Layer in(const float* layers, int height, int width) const {
        return {layers + (long long)layer * height * width, height, width};
    }
};

__device__ inline int half_of(int side) { return (side + 1) / 2; }

// An odd side's last pair overlaps the one before it.
__device__ inline int first_of_pair(int index, int side) { return min(2 * index, max(side - 2, 0)); }

__device__ inline float tap(bool cubic, int position, int k) {
    k = position % 2 ? 3 - k : k;
    return (cubic ? (k == 0 ? -9 : k == 1 ? 67 : k == 2 ? 225 : -27) : (k == 1 ? 64 : k == 2 ? 192 : 0)) / 256.0f;
}

// The layer at twice its size.
__device__ inline float enlarged(const Layer& layer, bool cubic, int y, int x) {
    float sum = 0;
#pragma unroll 1
    for (int k = 0; k < 16; ++k) {
        const float weight = tap(cubic, y, k / 4) * tap(cubic, x, k % 4);
        sum += weight * layer.at(y / 2 - 2 + y % 2 + k / 4, x / 2 - 2 + x % 2 + k % 4);
    }
    return sum;
}

extern "C" __global__ void __launch_bounds__(256)
pyramid_halve(const float* __restrict__ planes, int layers, int height, int width, float limit,
              float* __restrict__ halved) {
    const int rows = half_of(height), columns = half_of(width);
    for (long long i = first_element(); i < (long long)layers * rows * columns; i += element_step()) {
        const Place place(i, rows, columns);
        const Layer fine = place.in(planes, height, width);
        const int y = first_of_pair(place.y, height), x = first_of_pair(place.x, width);
        const float sum = (fine.at(y, x) + fine.at(y, x + 1)) + (fine.at(y + 1, x) + fine.at(y + 1, x + 1));
        halved[i] = min(max(sum / 2, -limit), limit);
    }
}

// The power of the detail that the coarser level lacks, in σ², and the blurred difference from it.
extern "C" __global__ void __launch_bounds__(256)
pyramid_power(const float* __restrict__ planes, const float* __restrict__ halved,
              const float* __restrict__ coarse, int layers, int frames, int height, int width, float blur,
              const float* __restrict__ sigmas, int sigma_planes, int sigma_frames,
              int sigma_area, float least_sigma, float loud_sigma, float* __restrict__ power,
              float* __restrict__ low) {
    const Broadcast<float> sigma = {sigmas, sigma_planes, sigma_frames, sigma_area};
    const int rows = half_of(height), columns = half_of(width);
    for (long long i = first_element(); i < (long long)layers * rows * columns; i += element_step()) {
        const Place place(i, rows, columns);
        float sum = 0;
#pragma unroll 1
        for (int k = 0; k < 4; ++k) {
            const int y = min(first_of_pair(place.y, height) + k / 2, height - 1);
            const int x = min(first_of_pair(place.x, width) + k % 2, width - 1);
            const float detail = place.in(planes, height, width).at(y, x) -
                                 enlarged(place.in(halved, rows, columns), true, y, x) / 2;
            sum += detail * detail;
        }
        float blurred = 0;
#pragma unroll 1
        for (int k = 0; k < 9; ++k) {
            const int y = place.y + k / 3 - 1, x = place.x + k % 3 - 1;
            blurred += (k / 3 == 1 ? 1 - 2 * blur : blur) * (k % 3 == 1 ? 1 - 2 * blur : blur) *
                       (place.in(coarse, rows, columns).at(y, x) - place.in(halved, rows, columns).at(y, x));
        }
        const float middle = coarse[i] - halved[i] - blurred;
        low[i] = blurred;
        const float level = max(
            sigma.at(place.layer / frames, place.layer % frames, place.y * columns + place.x), least_sigma);
        power[i] = (sum / 4 + middle * middle) / (level * min(level, loud_sigma));
    }
}

// The share of the fine detail to drop, and the correction, which starts as the blurred difference.
extern "C" __global__ void __launch_bounds__(256)
pyramid_weigh(const float* __restrict__ power, const float* __restrict__ coarse,
              const float* __restrict__ halved, int layers, int frames, int height, int width, float detail,
              float coarse_level, float own_power, float* __restrict__ dropped,
              float* __restrict__ correction) {
    const int rows = half_of(height), columns = half_of(width);
    for (long long i = first_element(); i < (long long)layers * rows * columns; i += element_step()) {
        const Place place(i, rows, columns);
        const Layer own = place.in(power, rows, columns);
        const Layer first = {power + (long long)(place.layer % frames) * rows * columns, rows, columns};
        auto joint = [&](int y, int x) { return own.at(y, x) + (place.layer < frames ? 0 : first.at(y, x)); };
        float local = own_power * joint(place.y, place.x);
#pragma unroll 1
        for (int k = 0; k < 49; ++k) {
            const int down = k / 7 - 3, across = k % 7 - 3;
            local += (4 - max(down, -down)) * (4 - max(across, -across)) / 256.0f *
                     joint(place.y + down, place.x + across);
        }
        const float ratio = local / (detail * detail);
        const float low = correction[i] / (1 + local / (coarse_level * coarse_level));
        dropped[i] = 1 / (1 + ratio * ratio);
        correction[i] = low + dropped[i] * (coarse[i] - halved[i] - low);
    }
}

extern "C" __global__ void __launch_bounds__(256)
pyramid_merge(float* __restrict__ planes, const float* __restrict__ halved, const float* __restrict__ dropped,
              const float* __restrict__ correction, int layers, int height, int width) {
    const int rows = half_of(height), columns = half_of(width);
    for (long long i = first_element(); i < (long long)layers * height * width; i += element_step()) {
        const Place place(i, height, width);
        auto larger = [&](const float* half, bool cubic) {
            return enlarged(place.in(half, rows, columns), cubic, place.y, place.x);
        };
        const float detail = planes[i] - larger(halved, true) / 2;
        planes[i] += larger(correction, true) / 2 - larger(dropped, false) * detail;
    }
}

// Output `phases · i + p` along an axis is Σ weights[p][k] · input[step · i + first + k].
extern "C" __global__ void __launch_bounds__(256)
pyramid_resample(const float* __restrict__ planes, int layers, int height, int width,
                 const float* __restrict__ down, int down_phases, int down_count, int top, int down_step,
                 const float* __restrict__ across, int across_phases, int across_count, int left,
                 int across_step, int rows, int columns, float* __restrict__ result) {
    for (long long i = first_element(); i < (long long)layers * rows * columns; i += element_step()) {
        const Place place(i, rows, columns);
        const int y = place.y / down_phases * down_step + top, x = place.x / across_phases * across_step + left;
        float sum = 0;
#pragma unroll 1
        for (int k = 0; k < down_count * across_count; ++k) {
            const int row = k / across_count, column = k % across_count;
            const float weight = down[place.y % down_phases * down_count + row] *
                                 across[place.x % across_phases * across_count + column];
            if (weight != 0) sum += weight * place.in(planes, height, width).at(y + row, x + column);
        }
        result[i] = sum;
    }
}
