// Gathers, shrinks and aggregates the groups of a strip.
//
// Each tile adds into sums of its own, and those are merged in tile order. So no two threads write
// one pixel, and the bits depend on neither the thread count nor the strip size.
#pragma once

#include "patches.h"
#include "selection.h"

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

// Lists a tile's references by their groups' spread. A batch costs what its highest rank does.
RRC_STEP int list_references(const FilterJob& job, const Tile& tile, Index* references) {
    const int count = tile.rows * tile.columns;
    alignas(64) int32_t keys[kTile * kTile];
    for (int32_t& key : keys) key = INT32_MAX;
    for (int i = 0; i < count; ++i) {
        const float own = spread(job, tile.reference(job.grid, i / tile.columns, i % tile.columns));
        keys[i] = (load<int32_t>(&own) & 0x7fffff00) | i;  // distinct, whatever the pixels
    }
    for (int i = 0; i < count; ++i) {
        const int rank =
            count_below(reinterpret_cast<Ints*>(keys), kTile * kTile / kLanes, keys[i]);
        references[rank] = tile.reference(job.grid, i / tile.columns, i % tile.columns);
    }
    // Spare lanes repeat the last reference, and are left out of the sums.
    for (int i = count; i % kLanes; ++i) references[i] = references[count - 1];
    return count;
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

RRC_STEP void load_groups(const FilterJob& job, const Tile& tile, const Index* references,
                          Offsets* offsets, Floats* weights) {
    const int patches = job.shape.group_size, width = job.planes.width;
    const int origin = int(job.planes.offset(0, tile.front, tile.top) + tile.left);
    const int row_excess = width - tile.pitch;
    const int frame_excess = (job.planes.height - tile.height) * tile.pitch;
    const double inverse_width = 1.0 / width, inverse_area = inverse_width / job.planes.height;
    to_lanes(job.positions, references, patches, offsets);
    if (job.weights) to_lanes(job.weights, references, patches, weights);
    for (int j = 0; j < patches; ++j) {
        for (int32_t& offset : offsets[j]) {
            offset -= origin;
            const double middle = offset + 0.5;
            offset -= int(middle * inverse_width) * row_excess +
                      int(middle * inverse_area) * frame_excess;
        }
    }
}

int64_t filter_tile(const FilterJob& job, const Tile& tile, float* sums) {
    const int pixel_count = job.shape.pixels(), patches = job.shape.group_size;
    const Index groups = job.grid.size();
    const float* pixels = tile.copy_pixels(job.planes, 0);
    float* corners = sums + job.planes.count * tile.volume();
    __builtin_memset(sums, 0, (job.planes.count + 1) * tile.volume() * sizeof(float));

    Offsets* offsets = scratch<Offsets>(Slot::offsets, patches);
    Floats* weights = scratch<Floats>(Slot::weights, patches);
    Batch batch{scratch_matrix(Slot::group, pixel_count, patches),
                scratch_matrix(Slot::reference, pixel_count,
                               job.weights ? job.shrinkage.reference_columns : 0),
                scratch<Floats>(Slot::mean, pixel_count), Floats{}, Floats{}};
    Index references[kTile * kTile];
    const int count = list_references(job, tile, references);
    int64_t vectors = 0;
    for (int first = 0; first < count; first += kLanes) {
        const int lanes = min(kLanes, count - first);
        load_groups(job, tile, references + first, offsets, weights);
        for (int z = 0; z < job.shape.patch_depth; ++z) {
            float* frame = corners + z * tile.area();
            for (int j = 0; j < patches; ++j) {
                for (int lane = 0; lane < lanes; ++lane) frame[offsets[j][lane]] += 1;
            }
        }
        for (int plane = 0; plane < job.planes.count; ++plane) {
            Floats sigma{};
            for (int lane = 0; lane < kLanes; ++lane) {
                sigma[lane] = job.sigma[plane * groups + references[first + lane]];
            }
            const Threshold threshold(job.shrinkage.rule, job.shrinkage.constants[plane], sigma,
                                      pixel_count, patches);
            const Index start = plane * tile.volume();
            gather(pixels + start, tile, job.shape, offsets, weights, job.shrinkage.centred, batch);
            const int rank = shrink_groups(batch, job.shrinkage, threshold);
            vectors += lanes * rank;
            scatter(sums + start, tile, job.shape, offsets, job.window, lanes, rank > 0, batch);
        }
    }
    return vectors;
}

RRC_STEP void merge_rows(const FilterJob& job, const Tile& tile, const float* sums, int top,
                         int bottom) {
    for (int plane = 0; plane <= job.planes.count; ++plane) {
        for (int frame = tile.front; frame < tile.front + tile.depth; ++frame) {
            for (int y = max(top, tile.top); y < min(bottom, tile.top + tile.height); ++y) {
                add_scaled(job.sums + job.planes.offset(plane, frame, y) + tile.left,
                           sums + plane * tile.volume() + tile.offset(frame, y, tile.left), 1,
                           tile.width);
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
    for (int i = 0; i < tiles; ++i)
        starts[i + 1] = starts[i] + (job.planes.count + 1) * tile(i).volume();
    float* sums = scratch<float>(Slot::tile_sums, starts[tiles]);
    int64_t vectors = 0;
    parallel_for(tiles, workers, [&](int i) {
        __atomic_fetch_add(&vectors, filter_tile(job, tile(i), sums + starts[i]), __ATOMIC_RELAXED);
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
