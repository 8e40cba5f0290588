// The patch search, and the non-local-means weights.
#pragma once

#include "distances.h"
#include "selection.h"

namespace rrc {
namespace {

// The next reference starts a few per cent above this one's bound, where a count is likeliest to
// fit.
constexpr int32_t kHeadroom = 3 << 18;

RRC_STEP void nlm_weights(Candidates& group, int group_size, float inverse_bandwidth,
                          float* __restrict weights) {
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

constexpr float kOnes[] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

struct Corner {
    int frame, y, x;
};

// The candidates around a centre in its frame.
struct Window {
    Corner first;
    int rows, columns;

    int key_pitch() const { return round_up(columns, kLanes); }
    int vectors() const { return rows * key_pitch() / kLanes; }
};

class TileSearch {
public:
    TileSearch(const SearchJob& job, const Tile& tile, Factors nearness)
        : job(job), nearness(nearness), shape(job.shape), tile(tile) {
        const float* pixels = tile.copy_pixels(job.guide, kSearchRows + kMaxPatchSize);
        moments = {pixels, pixels, pixels, tile.pitch, tile.area()};
        const bool in_all = shape.frame_radius && !is_narrow(shape.tracking_radius);
        const int front = in_all ? 0 : job.grid.frames[tile.grid_frame] - tile.front;
        const int back = in_all ? tile.depth : front + shape.patch_depth;
        with_constant<kMaxPatchSize>(shape.patch_size, [&](auto p) {
            if (!in_all && is_narrow(shape.search_radius)) return;
            centre = centre_reference<p.value>;
            moments = patch_moments<p.value>(pixels, tile, front, back, shape.patch_depth);
        });
        patch.depth = shape.patch_depth;
        auto room = [](int radius) {
            return round_up(2 * radius + 1, kSearchRows) * ceil_div(2 * radius + 1, kLanes);
        };
        const int vectors =
            room(shape.search_radius) + 2 * shape.frame_radius * room(shape.tracking_radius);
        keys = scratch<Ints>(Slot::distances, vectors);
        origins = scratch<int32_t>(Slot::offsets, vectors);
    }

    void find_group(int row, int column) {
        const Corner corner{job.grid.frames[tile.grid_frame], job.grid.rows[tile.first_row + row],
                            job.grid.columns[tile.first_column + column]};
        patch.pixels = moments_at(corner).pixels;
        if (centre) centre(moments_at(corner), shape.patch_depth, patch);
        const Window own = compare(corner, shape.search_radius, nearness, keys);
        const int itself = (corner.y - own.first.y) * own.key_pitch() + corner.x - own.first.x;
        reinterpret_cast<int32_t*>(keys)[itself] = -1;
        int filled = track(corner, -1, track(corner, 1, own.vectors()));
        for (; filled % 4; ++filled) keys[filled] = splat(kInfinityBits);
        select_smallest(keys, filled, shape.group_size, bound, group);
        bound = min(bound, kInfinityBits - kHeadroom) + kHeadroom;

        const Index reference = tile.reference(job.grid, row, column);
        write_positions(own, job.positions + reference * shape.group_size);
        if (!job.weights) return;
        nlm_weights(group, shape.group_size, 1 / (job.bandwidth[reference] * shape.pixels()),
                    job.weights + reference * shape.group_size);
    }

private:
    // Whether a window holds too few candidates to pay for the patches' moments.
    bool is_narrow(int radius) const { return radius < min(shape.patch_size, 8); }

    PatchMoments moments_at(Corner corner) const {
        return moments.from(tile.offset(corner.frame, corner.y, corner.x));
    }

    int32_t position(Corner corner) const {
        return int32_t(job.guide.offset(0, corner.frame, corner.y) + corner.x);
    }

    // `factors` begin at the corner of a whole window.
    Window compare(Corner centre, int radius, Factors factors, Ints* target) const {
        const Corner first{centre.frame, max(centre.y - radius, 0), max(centre.x - radius, 0)};
        const Window window{
            first, min(centre.y + radius, job.guide.height - shape.patch_size) - first.y + 1,
            min(centre.x + radius, job.guide.width - shape.patch_size) - first.x + 1};
        if (factors.pitch) {
            factors.first +=
                (first.y - centre.y + radius) * factors.pitch + first.x - centre.x + radius;
        }
        // Tall blocks are quicker, unless half of the last one would go to waste.
        const DistanceKernels& kernels = is_narrow(radius) ? direct : by_moments;
        const int tall =
            (window.rows + kSearchRows - kFewSearchRows - 1) / kSearchRows * kSearchRows;
        if (tall)
            kernels.many_rows(moments_at(first), tall, window.columns, patch, factors, target);
        if (tall < window.rows) {
            factors.first += tall * factors.pitch;
            kernels.few_rows(moments_at({first.frame, first.y + tall, first.x}), window.rows - tall,
                             window.columns, patch, factors,
                             target + tall * window.key_pitch() / kLanes);
        }
        return window;
    }

    // Follows the best match from frame to frame. Returns how many vectors of keys are then filled.
    int track(Corner centre, int direction, int filled) {
        for (int step = 0; step < shape.frame_radius; ++step) {
            centre.frame += direction;
            if (centre.frame < 0 || centre.frame > job.guide.frames - shape.patch_depth) break;
            const Window window = compare(centre, shape.tracking_radius, {kOnes, 0}, keys + filled);
            const int best = index_of_least(keys + filled, window.vectors());
            centre.y = window.first.y + best / window.key_pitch();
            centre.x = window.first.x + best % window.key_pitch();
            for (int y = 0; y < window.rows; ++y) {
                for (int x = 0; x < window.columns; x += kLanes) {
                    origins[filled++] = position(window.first) + y * job.guide.width + x;
                }
            }
        }
        return filled;
    }

    void write_positions(const Window& own, int32_t* __restrict positions) const {
        const int pitch = own.key_pitch(), own_keys = own.rows * pitch, count = shape.group_size;
        const int first = position(own.first), excess = job.guide.width - pitch;
        const float inverse_pitch = 1.0f / pitch;
        for (int j = 0; j < count; ++j) {
            const int index = min(group.indices[j], own_keys - 1);
            positions[j] = first + index + int((index + 0.5f) * inverse_pitch) * excess;
        }
        for (int j = 0; shape.frame_radius && j < count; ++j) {
            const int index = group.indices[j];
            if (index >= own_keys) positions[j] = origins[index / kLanes] + index % kLanes;
        }
    }

    const SearchJob& job;
    const Factors nearness;
    const GroupShape shape;
    const Tile& tile;
    const DistanceKernels direct = distance_kernels<true>(shape.patch_size);
    const DistanceKernels by_moments = distance_kernels<false>(shape.patch_size);
    decltype(&centre_reference<1>) centre = nullptr;
    PatchMoments moments;
    Ints* keys;
    int32_t* origins;  // the position of each vector's first key, in the tracked frames
    Reference patch{};
    Candidates& group = *scratch<Candidates>(Slot::candidates, 1);
    int32_t bound = 0x46000000;  // 8192: any start gives the same groups
};

void search_tile(const SearchJob& job, Factors nearness, int index) {
    const Tile tile(job.guide, job.grid, job.shape, index);
    TileSearch search(job, tile, nearness);
    for (int row = 0; row < tile.rows; ++row) {
        // Back and forth, so that the bound always comes from a neighbour.
        for (int step = 0; step < tile.columns; ++step) {
            search.find_group(row, row % 2 ? tile.columns - 1 - step : step);
        }
    }
}

// For a whole window, with room for whole blocks from wherever the image's edge cuts it.
Factors nearness_factors(const SearchJob& job) {
    const int radius = job.shape.search_radius, pitch = round_up(2 * radius + 1 + kLanes, kLanes);
    const int rows = 2 * radius + 1 + kSearchRows;
    float* factors = scratch<float>(Slot::factors_by_place, rows * pitch);
    for (int y = 0; y < rows; ++y) {
        for (int x = 0; x < pitch; x += kLanes) {
            const Ints across = lane_numbers() + (x - radius);
            const Ints squares = across * across + (y - radius) * (y - radius);
            const Floats away = sqrt(__builtin_convertvector(squares, Floats));
            store(factors + y * pitch + x, 1 + job.nearness * away / (away + kNear));
        }
    }
    return {factors, pitch};
}

void search(const SearchJob& job, int workers) {
    const Factors nearness = nearness_factors(job);
    parallel_for(tile_count(job.grid), workers, [&](int i) { search_tile(job, nearness, i); });
}

}  // namespace
}  // namespace rrc
