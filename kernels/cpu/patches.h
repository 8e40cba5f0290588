// Moves patches between a tile's pixels and the lanes, one run of a patch row at a time.
#pragma once

#include "shrink.h"
#include "tile.h"

namespace rrc {
namespace {

// For each patch of a group, where it lies in each lane's tile.
using Offsets = int32_t[kLanes];

// Gathers `Count` adjacent pixels of every patch into the rows from `row` on. While they are in the
// cache, it centres them and samples their running non-local mean into the reference matrix.
template <int Count>
RRC_INLINE void gather_pixels(const float* pixels, const Offsets* offsets, const Floats* weights,
                              bool centred, int row, Batch& batch) {
    const int patches = batch.group.columns, samples = batch.reference.columns;
    Floats* rows = &batch.group.at(row, 0);
    const Index pitch = batch.group.row_step;
    Floats means[Count] = {};
    for (int j = 0; j < patches; ++j) {
        Floats run[kRun];
        Count > 4 ? load_runs(pixels, offsets[j], run) : load_short_runs(pixels, offsets[j], run);
        RRC_UNROLL
        for (int i = 0; i < Count; ++i) rows[i * pitch + j] = run[i], means[i] += run[i];
    }
    Floats running[Count] = {}, energy[4] = {}, reference_energy{};
    RRC_UNROLL
    for (int i = 0; i < Count; ++i)
        batch.mean[row + i] = means[i] *= centred ? 1.0f / patches : 0.0f;
    for (int j = 0; !samples && j < patches; ++j) {
        RRC_UNROLL
        for (int i = 0; i < Count; ++i) {
            const Floats value = rows[i * pitch + j] -= means[i];
            energy[i % 4] += value * value;
        }
    }
    for (int column = 0, j = 0; column < samples; ++column) {
        const int end = (column + 1) * patches / samples;
        const float root_length = __builtin_sqrtf(end - j);
        for (; j < end; ++j) {
            RRC_UNROLL
            for (int i = 0; i < Count; ++i) {
                const Floats value = rows[i * pitch + j] - means[i];
                rows[i * pitch + j] = value;
                running[i] += weights[j] * value;
                energy[i % 4] += value * value;
            }
        }
        RRC_UNROLL
        for (int i = 0; i < Count; ++i) {
            const Floats sample = batch.reference.at(row + i, column) = running[i] * root_length;
            reference_energy += sample * sample;
        }
    }
    batch.group_energy += (energy[0] + energy[1]) + (energy[2] + energy[3]);
    batch.reference_energy += reference_energy;
}

template <int Count>
RRC_INLINE void scatter_pixels(float* sums, const Offsets* offsets, const float* window,
                               Floats lane_weight, bool varied, int row, const Batch& batch) {
    const Floats* rows = &batch.group.at(row, 0);
    const Index pitch = batch.group.row_step;
    Floats weights[Count], means[Count];
    RRC_UNROLL
    for (int i = 0; i < Count; ++i) {
        weights[i] = window[i] * lane_weight;
        means[i] = batch.mean[row + i] * weights[i];
        if (!varied) weights[i] = Floats{};
    }
    for (int j = 0, patches = batch.group.columns; j < patches; ++j) {
        Floats run[kRun] = {};
        RRC_UNROLL
        for (int i = 0; i < Count; ++i) run[i] = rows[i * pitch + j] * weights[i] + means[i];
        Count > 4 ? add_runs(sums, offsets[j], run) : add_short_runs(sums, offsets[j], run);
    }
}

// Calls visit(y, x, Constant<count>, offset in the tile, row of the group) for each run of a patch.
template <class Visit>
RRC_INLINE void for_each_run(const Tile& tile, const GroupShape& shape, Visit visit) {
    const int size = shape.patch_size;
    for (int z = 0, row = 0; z < shape.patch_depth; ++z) {
        for (int y = 0; y < size; ++y, row += size) {
            for (int x = 0; x < size; x += kRun) {
                const Index offset = z * tile.area() + y * tile.pitch + x;
                with_constant<kRun>(size - x,
                                    [&](auto count) { visit(y, x, count, offset, row + x); });
            }
        }
    }
}

RRC_STEP void gather(const float* pixels, const Tile& tile, const GroupShape& shape,
                     const Offsets* offsets, const Floats* weights, bool centred, Batch& batch) {
    batch.group_energy = batch.reference_energy = Floats{};
    for_each_run(tile, shape, [&](int, int, auto count, Index offset, int row) {
        gather_pixels<count.value>(pixels + offset, offsets, weights, centred, row, batch);
    });
}

// Adds the first `lanes` groups to `sums`, with their means and under the window. Unless they are
// `varied`, the means are all.
RRC_STEP void scatter(float* sums, const Tile& tile, const GroupShape& shape,
                      const Offsets* offsets, const float* window, int lanes, bool varied,
                      const Batch& batch) {
    const Floats active = lane_numbers() < lanes ? splat(1.0f) : Floats{};
    for_each_run(tile, shape, [&](int y, int x, auto count, Index offset, int row) {
        scatter_pixels<count.value>(sums + offset, offsets, window + x, window[y] * active, varied,
                                    row, batch);
    });
}

}  // namespace
}  // namespace rrc
