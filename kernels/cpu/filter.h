// Gathers, shrinks and aggregates the groups of a band.
//
// Each tile adds into sums of its own, and those are merged in tile order. So no two threads write
// one pixel, and the bits depend on neither the thread count nor the band size.
#pragma once

#include "patches.h"
#include "tile.h"

namespace rrc {
namespace {

// Lists a tile's references so that a batch is a compact block, whose groups have similar ranks.
int list_references(const Tile& tile, const Grid& grid, Index* references) {
    int count = 0;
    for (int top = 0; top < tile.rows; top += 4) {
        for (int column = 0; column < tile.columns; ++column) {
            for (int row = top; row < min(top + 4, tile.rows); ++row) {
                references[count++] = tile.reference(grid, row, column);
            }
        }
    }
    // Spare lanes repeat the last reference, and are left out of the sums.
    for (int i = count; i % kLanes; ++i) references[i] = references[count - 1];
    return count;
}

RRC_STEP void load_groups(const FilterJob& job, const Tile& tile, const Index* references,
                          Offsets* offsets, Floats* weights) {
    const int patches = job.shape.group_size, width = job.planes.width;
    const int origin = int(job.planes.offset(0, tile.front, tile.top) + tile.left);
    const int row_excess = width - tile.pitch;
    const int frame_excess = (job.planes.height - tile.height) * tile.pitch;
    const double inverse_width = 1.0 / width, inverse_area = inverse_width / job.planes.height;
    for (int lane = 0; lane < kLanes; ++lane) {
        const int32_t* positions = job.positions + references[lane] * patches;
        const float* lane_weights = job.weights + references[lane] * patches;
        for (int j = 0; j < patches; ++j) {
            offsets[j][lane] = positions[j];
            reinterpret_cast<float*>(weights)[j * kLanes + lane] = lane_weights[j];
        }
    }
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
                scratch_matrix(Slot::reference, pixel_count, job.shrinkage.reference_columns),
                scratch<Floats>(Slot::mean, pixel_count), Floats{}, Floats{}};
    Index references[kTile * kTile];
    const int count = list_references(tile, job.grid, references);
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
            vectors += lanes * shrink_groups(batch, job.shrinkage, threshold);
            scatter(sums + start, tile, job.shape, offsets, job.window, lanes, batch);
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

int64_t filter(const FilterJob& job, int workers) {
    const int tiles = tile_count(job.grid);
    auto tile = [&](int index) { return Tile(job.planes, job.grid, job.shape, index); };
    Index* starts = scratch<Index>(Slot::tile_offsets, tiles + 1);
    starts[0] = 0;
    for (int i = 0; i < tiles; ++i)
        starts[i + 1] = starts[i] + (job.planes.count + 1) * tile(i).volume();
    float* sums = scratch<float>(Slot::tile_sums, starts[tiles]);

    int64_t vectors = 0;
    parallel_for(tiles, workers, [&](int i) {
        __atomic_fetch_add(&vectors, filter_tile(job, tile(i), sums + starts[i]), __ATOMIC_RELAXED);
    });

    const int top = tile(0).top, height = tile(tiles - 1).top + tile(tiles - 1).height - top;
    const int step = max(ceil_div(height, 2 * workers), 8);
    parallel_for(ceil_div(height, step), workers, [&](int part) {
        const int first = top + part * step;
        for (int i = 0; i < tiles; ++i)
            merge_rows(job, tile(i), sums + starts[i], first, first + step);
    });
    return vectors;
}

}  // namespace
}  // namespace rrc
