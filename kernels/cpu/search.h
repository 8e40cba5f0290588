// Exhaustive patch search, vectorised along x, and the non-local-means weights.
#pragma once

#include "selection.h"
#include "tile.h"

namespace rrc {
namespace {

constexpr int kSearchRows = kManyRegisters ? 8 : 4;

struct SearchArea {
    const float* pixels;  // the first candidate
    int pitch, rows, columns;

    int vectors_per_row() const { return ceil_div(columns, kLanes); }
};

// Summed squared differences, whose bits order as integers. Each load serves up to P candidates.
template <int P>
RRC_STEP void patch_distances(const SearchArea& area, const float* patch, Ints* keys) {
    const Index pitch = area.pitch;
    const int vectors = area.vectors_per_row();
    for (int top = 0; top < area.rows; top += kSearchRows) {
        for (int vector = 0; vector < vectors; ++vector) {
            Floats sums[kSearchRows] = {};
#pragma GCC unroll 1
            for (int x = 0; x < P; ++x) {
                Floats column[P];
                RRC_UNROLL
                for (int y = 0; y < P; ++y) column[y] = splat(patch[x * P + y]);
                const float* source = area.pixels + top * pitch + vector * kLanes + x;
                RRC_UNROLL
                for (int y = 0; y < kSearchRows + P - 1; ++y, source += pitch) {
                    Floats pixels = load(source);
                    RRC_KEEP_IN_REGISTER(pixels);
                    RRC_UNROLL
                    for (int row = 0; row < kSearchRows; ++row) {
                        if (y < row || y - row >= P) continue;
                        const Floats difference = pixels - column[y - row];
                        sums[row] += difference * difference;
                    }
                }
            }
            const Ints beyond = (lane_numbers() + vector * kLanes >= area.columns) & kInfinityBits;
            RRC_UNROLL
            for (int row = 0; row < kSearchRows; ++row) {
                // The cap keeps a pixel that is not finite from leaving a group short.
                const Floats sum = min(sums[row], splat(3e38f));
                keys[(top + row) * vectors + vector] = max(Ints(sum), beyond);
            }
        }
    }
}

using DistanceKernel = void (*)(const SearchArea&, const float*, Ints*);

template <int P = kMaxPatchSize>
DistanceKernel distance_kernel(int patch_size) {
    if constexpr (P > 1) {
        if (patch_size < P) return distance_kernel<P - 1>(patch_size);
    }
    return patch_distances<P>;
}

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
    const float* pixels = tile.copy_pixels(job.guide, kSearchRows);
    const int side = 2 * radius + 1;
    Ints* keys = scratch<Ints>(Slot::distances, round_up(side, kSearchRows) * ceil_div(side, kLanes));
    Candidates& group = *scratch<Candidates>(Slot::candidates, 1);
    const DistanceKernel distances = distance_kernel(patch_size);
    int32_t bound = 0x46000000;  // 8192: any start gives the same groups

    for (int i = 0; i < tile.rows; ++i) {
        for (int step = 0; step < tile.columns; ++step) {
            // Back and forth, so that the bound always comes from a neighbour.
            const int grid_row = tile.first_row + i;
            const int grid_column = tile.first_column + (i % 2 ? tile.columns - 1 - step : step);
            const int y = job.grid.rows[grid_row], x = job.grid.columns[grid_column];
            const int top = max(y - radius, 0), left = max(x - radius, 0);
            const SearchArea area{pixels + (top - tile.top) * tile.pitch + left - tile.left, tile.pitch,
                                  min(y + radius, job.guide.height - patch_size) - top + 1,
                                  min(x + radius, job.guide.width - patch_size) - left + 1};
            const float* corner = area.pixels + (y - top) * area.pitch + x - left;
            float patch[kMaxPatchSize * kMaxPatchSize];
            for (int u = 0; u < patch_size; ++u) {
                for (int v = 0; v < patch_size; ++v) patch[u * patch_size + v] = corner[v * area.pitch + u];
            }
            distances(area, patch, keys);

            const int key_pitch = area.vectors_per_row() * kLanes;
            const int filled = area.rows * area.vectors_per_row(), vectors = round_up(filled, 4);
            for (int k = filled; k < vectors; ++k) keys[k] = splat(kInfinityBits);
            reinterpret_cast<int32_t*>(keys)[(y - top) * key_pitch + x - left] = -1;
            select_smallest(keys, vectors, group_size, bound, group);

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
