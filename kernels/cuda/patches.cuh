// Moves a group's patches between the image and shared memory.
#pragma once

#include "matrix.cuh"
#include "sums.cuh"

struct Group {
    const float* plane;
    const int* positions;  // of each patch in the plane, padded to whole quads with the first
    const int* offsets;    // of each pixel from its patch's corner
    float* mean;
    int pixels, patches;

    __device__ float at(int pixel, int patch) const { return plane[positions[patch] + offsets[pixel]]; }

    __device__ int4 four_positions(int first) const { return *reinterpret_cast<const int4*>(positions + first); }

    // The pixel at `offset` in the four patches from `first` on, less `level`.
    __device__ float4 four_pixels(int offset, int first, float level) const {
        const int4 at = four_positions(first);
        const float* pixel = plane + offset;
        return {pixel[at.x] - level, pixel[at.y] - level, pixel[at.z] - level, pixel[at.w] - level};
    }
};

// Some rows of a pixels × patches matrix, which is stored with its shorter side along the rows.
// Taking the longer side in slabs makes the need for shared memory depend on the shorter alone.
// A slab starts at a whole quad.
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

// Fills `group.mean`. With `weights`, it returns this thread's share of the non-local mean's energy.
__device__ inline float mean_patch(const Group& group, bool centred, float* weights) {
    float energy = 0;
    for (int pixel = threadIdx.x; pixel < group.pixels; pixel += blockDim.x) {
        // Differences from the first patch keep their precision on a bright ground.
        const float level = group.at(pixel, 0);
        const int offset = group.offsets[pixel];
        float total = 0, weighted = 0, weight = 0;
#pragma unroll 2
        for (int first = 0; first < group.patches; first += 4) {
            const float4 x = group.four_pixels(offset, first, level);
            total += x.x + x.y + x.z + x.w;
            if (!weights) continue;
            const float4 w = quad(weights, first / 4);
            weighted = dot_add(w, x, weighted), weight += w.x + w.y + w.z + w.w;
        }
        const float above_level = centred ? total / group.patches : -level;
        group.mean[pixel] = level + above_level;
        weighted = fmaf(-weight, above_level, weighted);
        energy = fmaf(weighted, weighted, energy);
    }
    return energy;
}

// A thread takes one pixel of four patches, so that a warp's loads fall on few sectors.
__device__ inline void gather(const Group& group, const Slab& slab) {
    const int pixels = slab.end_pixel - slab.first_pixel;
#pragma unroll 1
    for (int task = threadIdx.x; task < pixels * quads_in(slab.end_patch - slab.first_patch); task += blockDim.x) {
        const int pixel = slab.first_pixel + task % pixels, first = slab.first_patch + task / pixels * 4;
        float4 x = group.four_pixels(group.offsets[pixel], first, group.mean[pixel]);
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            if (first + k >= slab.end_patch) x = with_entry(x, k, 0);
            else if (slab.row_per_patch) slab.at(pixel, first + k) = entry(x, k);
        }
        if (!slab.row_per_patch) quad(&slab.at(pixel, first), 0) = x;
    }
    if (slab.row_per_patch) slab.pad();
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

// Multiplies the slab by the symmetric `gains`, unless those `vanish`, and adds the patches to `sums`
// straight from registers. A thread takes four pixels of four patches. Its pixels lie far apart and
// its neighbours' next to them, so a warp's atomics fall on few sectors.
__device__ inline void aggregate(const Group& group, const Slab& slab, Matrix gains, bool vanish,
                                 const float* window, Sum* sums) {
    const int pixels = slab.end_pixel - slab.first_pixel, spacing = quads_in(pixels);
    const Matrix by_pixel = slab.row_per_patch ? gains : slab.matrix;
    const Matrix by_patch = slab.row_per_patch ? slab.matrix : gains;
    const int patches = slab.end_patch - slab.first_patch, quads = vanish ? 0 : quads_in(slab.size);
    for (int task = threadIdx.x; task < spacing * quads_in(patches); task += blockDim.x) {
        const int row = task % spacing, first = task / spacing * 4;
        float values[4][4] = {};
#pragma unroll 1
        for (int q = 0; q < quads; ++q) {
            float4 right[4];
#pragma unroll
            for (int k = 0; k < 4; ++k) right[k] = quad(by_patch.row(min(first + k, patches - 1)), q);
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                const float4 left = quad(by_pixel.row(min(row + i * spacing, pixels - 1)), q);
#pragma unroll
                for (int k = 0; k < 4; ++k) values[i][k] = dot_add(left, right[k], values[i][k]);
            }
        }
        const int4 at = group.four_positions(slab.first_patch + first);
        const int positions[4] = {at.x, at.y, at.z, at.w};
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            const int pixel = slab.first_pixel + row + i * spacing;
            if (pixel >= slab.end_pixel) break;
            Sum* target = sums + group.offsets[pixel];
            const float mean = group.mean[pixel], weight = window[pixel];
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                if (first + k < patches) add_pixel(target + positions[k], values[i][k] + mean, weight);
            }
        }
    }
    __syncthreads();
}
