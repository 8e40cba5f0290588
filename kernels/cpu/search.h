// Exhaustive patch search, and the non-local-means weights.
#pragma once

#include "distances.h"
#include "selection.h"

namespace rrc {
namespace {

// The next reference starts a few per cent above this one's bound, where a count is likeliest to
// fit.
constexpr int32_t kHeadroom = 3 << 18;

RRC_STEP void nlm_weights(Candidates& group, int group_size, float inverse_bandwidth,
                          float* weights) {
    group.keys[0] = group_size > 1 ? group.keys[1] : 0;
    alignas(64) float raw[kCandidateRoom];
    Floats sums{};
    for (int j = 0; j < group_size; j += kLanes) {
        const Floats weight = exp_negative(abs(load(group.keys + j)) * inverse_bandwidth);
        sums += lane_numbers() + j < group_size ? weight : Floats{};
        store(raw + j, weight);
    }
    float total = 2.2e-16f;
    for (int lane = 0; lane < kLanes; ++lane) total += sums[lane];
    const float inverse_total = 1 / total;
    for (int j = 0; j < group_size; ++j) weights[j] = raw[j] * inverse_total;
}

void search_tile(const SearchJob& job, int index) {
    const Tile tile(job.guide, job.grid, job.shape, index);
    const auto [patch_size, group_size, radius] = job.shape;
    const DistanceKernels kernels = distance_kernels(patch_size);
    const PatchMoments moments = kernels.moments(job.guide, tile);
    const int side = 2 * radius + 1;
    Ints* keys =
        scratch<Ints>(Slot::distances, round_up(side, kSearchRows) * ceil_div(side, kLanes));
    Candidates& group = *scratch<Candidates>(Slot::candidates, 1);
    int32_t bound = 0x46000000;  // 8192: any start gives the same groups

    for (int i = 0; i < tile.rows; ++i) {
        for (int step = 0; step < tile.columns; ++step) {
            // Back and forth, so that the bound always comes from a neighbour.
            const int grid_row = tile.first_row + i;
            const int grid_column = tile.first_column + (i % 2 ? tile.columns - 1 - step : step);
            const int y = job.grid.rows[grid_row], x = job.grid.columns[grid_column];
            const int top = max(y - radius, 0), left = max(x - radius, 0);
            const int rows = min(y + radius, job.guide.height - patch_size) - top + 1;
            const int columns = min(x + radius, job.guide.width - patch_size) - left + 1;
            kernels.distances(moments.from(top - tile.top, left - tile.left), rows, columns,
                              moments.from(y - tile.top, x - tile.left), keys);

            const int key_pitch = round_up(columns, kLanes);
            const int filled = rows * key_pitch / kLanes, vectors = round_up(filled, 4);
            for (int k = filled; k < vectors; ++k) keys[k] = splat(kInfinityBits);
            reinterpret_cast<int32_t*>(keys)[(y - top) * key_pitch + x - left] = -1;
            select_smallest(keys, vectors, group_size, bound, group);
            bound = min(bound, kInfinityBits - kHeadroom) + kHeadroom;

            const Index reference = Index(grid_row) * job.grid.column_count + grid_column;
            int32_t* positions = job.positions + reference * group_size;
            const float inverse_pitch = 1.0f / key_pitch;
            const int width = job.guide.width;
            for (int j = 0; j < group_size; ++j) {
                const int down = int((group.indices[j] + 0.5f) * inverse_pitch);
                positions[j] = (top + down) * width + left + (group.indices[j] - down * key_pitch);
            }
            nlm_weights(group, group_size, 1 / (job.bandwidth[reference] * patch_size * patch_size),
                        job.weights + reference * group_size);
        }
    }
}

void search(const SearchJob& job, int workers) {
    parallel_for(tile_count(job.grid), workers, [&](int index) { search_tile(job, index); });
}

}  // namespace
}  // namespace rrc
