// Low, middle and high among the means of a frame's sampled blocks. A thread block takes one frame.
#include "common.cuh"

constexpr double kLargest = 1.7976931348623157e308;  // also marks a block that does not count

struct Sampling {
    int side, length, count;

    __device__ int start(int number) const { return int((long long)number * (side - length) / max(count - 1, 1)); }
};

template <class Visit>
__device__ inline void for_each_sample(int plane_count, long long volume, Sampling down, Sampling across,
                                       Visit visit) {
    for (int plane = 0; plane < plane_count; ++plane) {
        for (int y = 0; y < down.length; ++y) {
            for (int x = 0; x < across.length; ++x) visit(plane * volume + y * across.side + x);
        }
    }
}

// A bitonic sort. `size` is a power of two.
__device__ inline void sort(double* values, int size) {
    for (int run = 2; run <= size; run *= 2) {
        for (int gap = run / 2; gap; gap /= 2) {
            for (int pair = threadIdx.x; pair < size / 2; pair += blockDim.x) {
                const int i = 2 * pair - (pair & (gap - 1));
                const double first = values[i], second = values[i + gap];
                if ((second < first) == !(i & run)) {
                    values[i] = second;
                    values[i + gap] = first;
                }
            }
            __syncthreads();
        }
    }
}

template <class T>
__global__ void __launch_bounds__(256)
quantiles(const T* __restrict__ pixels, int plane_count, int frame_count, int height, int block_height,
          int block_rows, int width, int block_width, int block_columns, int size, int tail_divisor,
          double* __restrict__ result) {
    double* means = SharedArena().take<double>(size);
    const Sampling down = {height, block_height, block_rows}, across = {width, block_width, block_columns};
    const long long area = (long long)height * width, volume = area * frame_count;
    for (int frame = blockIdx.x; frame < frame_count; frame += gridDim.x) {
        int used = 0;
        // Constant blocks count only if no block varies.
        for (int attempt = 0; attempt < 2 && !used; ++attempt) {
            for (int first = 0; first < size; first += blockDim.x) {
                const int i = first + threadIdx.x;
                double mean = 0;
                int finite = 0;
                bool counts = attempt;
                if (i < block_rows * block_columns) {
                    const T* corner = pixels + frame * area + down.start(i / block_columns) * width +
                                      across.start(i % block_columns);
                    for_each_sample(plane_count, volume, down, across, [&](long long at) {
                        const double value = corner[at];
                        counts |= corner[at] != corner[0];
                        if (!(-kLargest <= value && value <= kLargest)) return;
                        mean += value / 64;  // a block of up to four planes cannot then overflow
                        ++finite;
                    });
                }
                counts = counts && finite;
                if (i < size) means[i] = counts ? mean / finite * 64 : kLargest;
                used += __syncthreads_count(counts);
            }
        }
        sort(means, size);
        if (threadIdx.x < 3) {
            const int k = threadIdx.x, last = used - 1, tail = last / tail_divisor;
            result[k * frame_count + frame] = used ? means[k == 0 ? tail : k == 1 ? last / 2 : last - tail] : 0;
        }
        __syncthreads();
    }
}
