// Gathers, shrinks and aggregates the groups of a strip.
//
// Each tile adds into sums of its own, and those are merged in tile order. So no two threads write
// one pixel, and the bits depend on neither the thread count nor the strip size.
#pragma once

#include "patches.h"
#include "selection.h"
#include "tall_groups.h"

namespace rrc {
namespace {

// How far a group's first patch is from its last, roughly. Patches under 4×4 give 0.
float spread(const FilterJob& job, Index reference) {
    const int32_t* positions = job.positions + reference * job.shape.group_size;
    const float* first = job.planes.pixels + positions[0];
    const float* last = job.planes.pixels + positions[job.shape.group_size - 1];
    const int size = job.shape.patch_size;
    Quad sums{};
    for (int y = 0; y < size; ++y, first += job.planes.width, last += job.planes.width) {
        for (int x = 0; x < size && size >= 4; x += 4) {
            const int at = min(x, size - 4);
            const Quad step = load<Quad>(first + at) - load<Quad>(last + at);
            sums += step * step;
        }
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Where in the tile the patches of each of its groups lie.
RRC_STEP const int32_t* places_in_tile(const FilterJob& job, const Tile& tile) {
    const int count = tile.columns * job.shape.group_size, width = job.planes.width;
    const int origin = int(job.planes.offset(0, tile.front, tile.top) + tile.left);
    const int row_excess = width - tile.pitch;
    const int frame_excess = (job.planes.height - tile.height) * tile.pitch;
    const double inverse_width = 1.0 / width, inverse_area = inverse_width / job.planes.height;
    int32_t* places = scratch<int32_t>(Slot::places, tile.rows * count);
    for (int row = 0; row < tile.rows; ++row) {
        const int32_t* positions =
            job.positions + tile.reference(job.grid, row, 0) * job.shape.group_size;
        int32_t* __restrict own = places + row * count;
        for (int j = 0; j < count; ++j) {
            const int offset = positions[j] - origin;
            const double middle = offset + 0.5;
            own[j] = offset - int(middle * inverse_width) * row_excess -
                     int(middle * inverse_area) * frame_excess;
        }
    }
    return places;
}

// Lists a tile's groups by their spread. A batch costs what its highest rank does.
RRC_STEP TileGroups list_groups(const FilterJob& job, const Tile& tile) {
    TileGroups listed;
    const int count = listed.count = tile.rows * tile.columns;
    alignas(64) int32_t keys[kTile * kTile];
    Index references[kTile * kTile];
    for (int32_t& key : keys) key = INT32_MAX;
    for (int row = 0, i = 0; row < tile.rows; ++row) {
        for (int column = 0; column < tile.columns; ++column, ++i) {
            const float own = spread(job, references[i] = tile.reference(job.grid, row, column));
            keys[i] = (load<int32_t>(&own) & 0x7fffff00) | i;  // distinct, whatever the pixels
        }
    }
    for (int i = 0; i < count; ++i) {
        const int rank =
            count_below(reinterpret_cast<Ints*>(keys), kTile * kTile / kLanes, keys[i]);
        listed.numbers[rank] = i, listed.references[rank] = references[i];
    }
    for (int i = count; i % kLanes; ++i) {
        listed.numbers[i] = listed.numbers[count - 1];
        listed.references[i] = listed.references[count - 1];
    }
    listed.places = places_in_tile(job, tile);
    return listed;
}

// Gives each lane its reference's `count` values, which are four bytes each.
RRC_INLINE void to_lanes(const void* values, const Index* references, int count, void* lanes) {
    const float* source = static_cast<const float*>(values);
    float* target = static_cast<float*>(lanes);
    Offsets starts;
    for (int lane = 0; lane < kLanes; ++lane) starts[lane] = int32_t(references[lane] * count);
    int j = 0;
    for (; j + 4 <= count; j += 4) {
        load_short_runs(source + j, starts, reinterpret_cast<Floats*>(target + j * kLanes));
    }
    for (; j < count; ++j) {
        for (int lane = 0; lane < kLanes; ++lane) {
            store(target + j * kLanes + lane, load<int32_t>(source + starts[lane] + j));
        }
    }
}

// Adds the groups of one batch after another, each group in a lane of its own.
int64_t filter_in_lanes(const FilterJob& job, const Tile& tile, const TileGroups& listed,
                        const float* pixels, float* sums) {
    const int pixel_count = job.shape.pixels(), patches = job.shape.group_size;
    Offsets* offsets = scratch<Offsets>(Slot::offsets, patches);
    Floats* weights = scratch<Floats>(Slot::weights, patches);
    Batch batch{scratch_matrix(Slot::group, pixel_count, patches),
                scratch_matrix(Slot::reference, pixel_count,
                               job.weights ? job.shrinkage.reference_columns : 0),
                scratch<Floats>(Slot::mean, pixel_count), Floats{}, Floats{}};
    int64_t vectors = 0;
    for (int first = 0; first < listed.count; first += kLanes) {
        const int lanes = min(kLanes, listed.count - first);
        to_lanes(listed.places, listed.numbers + first, patches, offsets);
        if (job.weights) to_lanes(job.weights, listed.references + first, patches, weights);
        for (int plane = 0; plane < job.planes.count; ++plane) {
            const Threshold threshold(job, plane, listed.sigma(job, plane, first));
            const Index start = plane * tile.volume();
            gather(pixels + start, tile, job.shape, offsets, weights, job.shrinkage.centred, batch);
            const int rank = shrink_groups(batch, job.shrinkage, threshold);
            vectors += lanes * rank;
            scatter(sums + start, tile, job.shape, offsets, job.window, lanes, rank > 0, batch);
        }
    }
    return vectors;
}

int64_t filter_tile(const FilterJob& job, const Tile& tile, float* sums) {
    const float* pixels = tile.copy_pixels(job.planes, 0);
    __builtin_memset(sums, 0, job.planes.count * tile.volume() * sizeof(float));
    const TileGroups listed = list_groups(job, tile);
    if (!TallGroups::suit(job)) return filter_in_lanes(job, tile, listed, pixels, sums);
    TallGroups groups(job, tile);
    int64_t vectors = 0;
    for (int plane = 0; plane < job.planes.count; ++plane) {
        const Index start = plane * tile.volume();
        vectors += groups.filter(listed, plane, pixels + start, sums + start);
    }
    return vectors;
}

// Whole numbers add up alike in any order, so these need no sums of the tile's own.
RRC_STEP void count_corners(const FilterJob& job, const Tile& tile) {
    const int count = tile.columns * job.shape.group_size;
    for (int row = 0; row < tile.rows; ++row) {
        const int32_t* positions =
            job.positions + tile.reference(job.grid, row, 0) * job.shape.group_size;
        for (int z = 0; z < job.shape.patch_depth; ++z) {
            float* corners = job.sums + job.planes.offset(job.planes.count, z, 0);
            for (int j = 0; j < count; ++j) corners[positions[j]] += 1;
        }
    }
}

RRC_STEP void merge_rows(const FilterJob& job, const Tile& tile, const float* sums, int top,
                         int bottom) {
    top = max(top, tile.top), bottom = min(bottom, tile.top + tile.height);
    const Index pitch = tile.pitch, width = job.planes.width;
    const int length = tile.width;
    for (int plane = 0; plane < job.planes.count; ++plane) {
        for (int frame = tile.front; frame < tile.front + tile.depth; ++frame) {
            float* target = job.sums + job.planes.offset(plane, frame, top) + tile.left;
            const float* source = sums + plane * tile.volume() + tile.offset(frame, top, tile.left);
            for (int y = top; y < bottom; ++y, target += width, source += pitch) {
                prefetch(target + kRowsAhead * width, length);
                add_scaled(target, source, 1, length);
            }
        }
    }
}

int64_t filter_round(const FilterJob& job, int first_tile, int tiles, int workers) {
    auto tile = [&](int index) {
        return Tile(job.planes, job.grid, job.shape, first_tile + index);
    };
    Index* starts = scratch<Index>(Slot::tile_offsets, tiles + 1);
    starts[0] = 0;
    for (int i = 0; i < tiles; ++i) {  // a last run may reach beyond its tile
        starts[i + 1] = starts[i] + job.planes.count * tile(i).volume() + round_up(kRun, kLanes);
    }
    float* sums = scratch<float>(Slot::tile_sums, starts[tiles]);
    int64_t vectors = 0;
    parallel_for(tiles + 1, workers, [&](int task) {
        for (int i = 0; !task && i < tiles; ++i) count_corners(job, tile(i));
        if (!task) return;
        const int64_t own = filter_tile(job, tile(task - 1), sums + starts[task - 1]);
        __atomic_fetch_add(&vectors, own, __ATOMIC_RELAXED);
    });
    int top = job.planes.height, bottom = 0;
    for (int i = 0; i < tiles; ++i) {
        top = min(top, tile(i).top), bottom = max(bottom, tile(i).top + tile(i).height);
    }
    const int step = workers == 1 ? bottom - top : max(ceil_div(bottom - top, 2 * workers), 8);
    parallel_for(ceil_div(bottom - top, step), workers, [&](int part) {
        const int first = top + part * step;
        for (int i = 0; i < tiles; ++i)
            merge_rows(job, tile(i), sums + starts[i], first, first + step);
    });
    return vectors;
}

// Short rounds merge the sums while they are still in a cache. Threads need enough to even out.
int64_t filter(const FilterJob& job, int workers) {
    const int tiles = tile_count(job.grid), most = workers == 1 ? 1 : 24 * workers;
    const int length = ceil_div(tiles, ceil_div(tiles, most));
    int64_t vectors = 0;
    for (int first = 0; first < tiles; first += length) {
        vectors += filter_round(job, first, min(length, tiles - first), workers);
    }
    return vectors;
}

}  // namespace
}  // namespace rrc
