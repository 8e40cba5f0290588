// Moves a group's patches between the image and shared memory.
#pragma once

#include "matrix.cuh"
#include "sums.cuh"

struct Group {
    const float* plane;
    const int* positions;  // of each patch in the plane
    const int* offsets;    // of each pixel from its patch's corner
    float* mean;
    int pixels, patches;

    __device__ float at(int pixel, int patch) const { return plane[positions[patch] + offsets[pixel]]; }
};

// Some rows of a pixels × patches matrix, which is stored with its shorter side along the rows.
// Taking the longer side in slabs makes the need for shared memory depend on the shorter alone.
struct Slab {
    Matrix matrix;
    bool row_per_patch;
    int size, rows;
    int first_pixel, end_pixel, first_patch, end_patch;

    __device__ Slab(Matrix matrix, int room, int pixels, int patches, int first_row)
        : matrix(matrix), row_per_patch(pixels <= patches), size(min(pixels, patches)),
          rows(min(room, max(pixels, patches) - first_row)),
          first_pixel(row_per_patch ? 0 : first_row), end_pixel(row_per_patch ? pixels : first_row + rows),
          first_patch(row_per_patch ? first_row : 0), end_patch(row_per_patch ? first_row + rows : patches) {}

    __device__ float& at(int pixel, int patch) const {
        return row_per_patch ? matrix.row(patch - first_patch)[pixel] : matrix.row(pixel - first_pixel)[patch];
    }

    __device__ void pad() const {
        for (int row = threadIdx.x; row < rows; row += blockDim.x) {
            for (int column = size; column & 3; ++column) matrix.row(row)[column] = 0;
        }
    }
};

__device__ inline void mean_patch(const Group& group, bool centred) {
    for (int pixel = threadIdx.x; pixel < group.pixels; pixel += blockDim.x) {
        float mean = 0;
        if (centred) {
            // Differences from the first patch keep their precision on a bright ground.
            const float first = group.at(pixel, 0);
#pragma unroll 4
            for (int patch = 1; patch < group.patches; ++patch) mean += group.at(pixel, patch) - first;
            mean = first + mean / group.patches;
        }
        group.mean[pixel] = mean;
    }
    __syncthreads();
}

__device__ inline void gather(const Group& group, const Slab& slab) {
    const int pixels = slab.end_pixel - slab.first_pixel;
#pragma unroll 2
    for (int i = threadIdx.x; i < slab.rows * slab.size; i += blockDim.x) {
        const int pixel = slab.first_pixel + i % pixels, patch = slab.first_patch + i / pixels;
        slab.at(pixel, patch) = group.at(pixel, patch) - group.mean[pixel];
    }
    slab.pad();
    __syncthreads();
}

// The running non-local mean, where the last of each of `columns` runs of patches stands for the run.
__device__ inline void reference_matrix(const Group& group, const float* weights, int columns, const Slab& slab) {
    for (int pixel = slab.first_pixel + threadIdx.x; pixel < slab.end_pixel; pixel += blockDim.x) {
        const float mean = group.mean[pixel];
        float running = 0;
        for (int column = 0, start = 0; column < slab.end_patch; ++column) {
            const int end = (column + 1) * group.patches / columns;
#pragma unroll 4
            for (int patch = start; patch < end; ++patch) {
                running = fmaf(weights[patch], group.at(pixel, patch) - mean, running);
            }
            if (column >= slab.first_patch) slab.at(pixel, column) = running * sqrtf(end - start);
            start = end;
        }
    }
    slab.pad();
    __syncthreads();
}

// Multiplies the slab by the symmetric `gains`, and adds the patches to `sums` straight from
// registers. A thread takes one pixel of four patches, so a warp's atomics fall on few sectors.
__device__ inline void aggregate(const Group& group, const Slab& slab, Matrix gains, const float* window, Sum* sums) {
    const int pixels = slab.end_pixel - slab.first_pixel;
    const Matrix by_pixel = slab.row_per_patch ? gains : slab.matrix;
    const Matrix by_patch = slab.row_per_patch ? slab.matrix : gains;
    const int patches = slab.end_patch - slab.first_patch;
    for (int task = threadIdx.x; task < pixels * quads_in(patches); task += blockDim.x) {
        const int row = task % pixels, first = task / pixels * 4;
        float values[4] = {};
#pragma unroll 1
        for (int q = 0; q < quads_in(slab.size); ++q) {
            const float4 x = quad(by_pixel.row(row), q);
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                values[k] = dot_add(x, quad(by_patch.row(min(first + k, patches - 1)), q), values[k]);
            }
        }
        const int pixel = slab.first_pixel + row, offset = group.offsets[pixel];
        const float mean = group.mean[pixel], weight = window[pixel];
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            if (first + k < patches) {
                add_pixel(sums + group.positions[slab.first_patch + first + k] + offset, values[k] + mean, weight);
            }
        }
    }
    __syncthreads();
}
