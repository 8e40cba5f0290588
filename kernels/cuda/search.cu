// Exhaustive search and the non-local-means weights. A block takes one reference at a time.
#include "selection.cuh"

constexpr int kRun = 8;  // candidates above one another, which share most of their loads

// Top-left corners of candidates.
struct Area {
    int top, left, rows, columns;
};

// Copies the pixels under `area`, in whole runs. Rows below the image repeat its last.
__device__ inline void load_window(const float* guide, int height, int width, Area area,
                                   int patch_size, float* window) {
    const int rows = divide_up(area.rows, kRun) * kRun + patch_size - 1;
    const int pitch = area.columns + patch_size - 1;
#pragma unroll 4
    for (int i = threadIdx.x; i < rows * pitch; i += blockDim.x) {
        window[i] = guide[min(area.top + i / pitch, height - 1) * width + area.left + i % pitch];
    }
    __syncthreads();
}

// Every candidate adds its terms in one order, so equal patches get equal distances.
template <int PatchSize>
__device__ inline void measure_distances(const float* window, const float* reference, Area area,
                                         int reference_index, unsigned* ranks) {
    const int pitch = area.columns + PatchSize - 1;
    const int runs = divide_up(area.rows, kRun) * area.columns;
    for (int run = threadIdx.x; run < runs; run += blockDim.x) {
        const int y = run / area.columns * kRun, x = run % area.columns;
        float sums[kRun] = {};
#pragma unroll 1
        for (int dx = 0; dx < PatchSize; ++dx) {
            float column[kRun + PatchSize - 1];
#pragma unroll
            for (int i = 0; i < kRun + PatchSize - 1; ++i) column[i] = window[(y + i) * pitch + x + dx];
#pragma unroll
            for (int dy = 0; dy < PatchSize; ++dy) {
                const float wanted = reference[dy * PatchSize + dx];
#pragma unroll
                for (int k = 0; k < kRun; ++k) {
                    const float difference = column[k + dy] - wanted;
                    sums[k] = fmaf(difference, difference, sums[k]);
                }
            }
        }
#pragma unroll
        for (int k = 0; k < kRun; ++k) {
            const int index = (y + k) * area.columns + x;
            if (y + k < area.rows) ranks[index] = index == reference_index ? kReferenceRank : rank_of(sums[k]);
        }
    }
    __syncthreads();
}

// `scale` is h times the pixels in a patch. The reference counts as the second nearest.
__device__ inline void nlm_weights(const Key* nearest, int group_size, float scale, float* terms,
                                   float* weights) {
    const int patch = threadIdx.x;
    if (patch < group_size) {
        terms[patch] = expf(-distance_of(nearest[min(max(patch, 1), group_size - 1)]) / scale);
    }
    __syncthreads();
    if (patch < group_size) {
        float total = 2.2e-16f;
#pragma unroll 4
        for (int k = 0; k < group_size; ++k) total += terms[k];
        weights[patch] = terms[patch] / total;
    }
}

// A window too large for shared memory is taken in strips of `strip_rows` rows of candidates.
template <int PatchSize>
__global__ void __launch_bounds__(256)
search(const bool* condition, const float* __restrict__ guide, int height, int width,
       const int* __restrict__ rows, const int* __restrict__ columns, int column_count,
       int group_count, const float* __restrict__ bandwidth, int radius, int group_size,
       int strip_rows, int* __restrict__ positions, float* __restrict__ weights) {
    if (skipped(condition)) return;
    constexpr int kPixels = PatchSize * PatchSize;
    SharedArena arena;
    Key* nearest = arena.take<Key>(group_size);
    float* terms = arena.take<float>(group_size);
    float* reference = arena.take<float>(kPixels);
    int* finalist_count = arena.take<int>(1);
    unsigned* ranks = arena.take<unsigned>(strip_rows * (2 * radius + 1));
    float* window = arena.take<float>(0);  // the rest, which the finalists then take over
    const Selection selection = {nearest, reinterpret_cast<Key*>(window), finalist_count, group_size};

    for (int group = blockIdx.x; group < group_count; group += gridDim.x) {
        const int row = rows[group / column_count], column = columns[group % column_count];
        const int top = max(row - radius, 0), bottom = min(row + radius, height - PatchSize) + 1;
        const int left = max(column - radius, 0);
        const int across = min(column + radius, width - PatchSize) + 1 - left;
        for (int i = threadIdx.x; i < kPixels; i += blockDim.x) {
            reference[i] = guide[(row + i / PatchSize) * width + column + i % PatchSize];
        }
        for (int y = top; y < bottom; y += strip_rows) {
            const Area strip = {y, left, min(strip_rows, bottom - y), across};
            load_window(guide, height, width, strip, PatchSize, window);
            measure_distances<PatchSize>(window, reference, strip, (row - y) * across + column - left, ranks);
            select_nearest(selection, ranks, strip.rows * across, (y - top) * across);
        }
        const long long first = (long long)group * group_size;
        if (int(threadIdx.x) < group_size) {
            const int candidate = candidate_of(nearest[threadIdx.x]);
            positions[first + threadIdx.x] = (top + candidate / across) * width + left + candidate % across;
        }
        nlm_weights(nearest, group_size, bandwidth[group] * kPixels, terms, weights + first);
    }
}
