// A tile is a square of references in one frame. It is the unit of work, whatever the strip or the
// thread count.
#pragma once

#include "threads.h"
#include "transpose.h"

namespace rrc {
namespace {

int tiles_per_frame(const Grid& grid) {
    return ceil_div(grid.row_count, kTile) * ceil_div(grid.column_count, kTile);
}

int tile_count(const Grid& grid) { return grid.frame_count * tiles_per_frame(grid); }

// A tile's rows are too short for the processor to see the next one coming.
constexpr int kRowsAhead = 6;

RRC_INLINE void prefetch(const float* row, int length) {
    for (int x = 0; x < length + 15; x += 16) __builtin_prefetch(row + x);
}

struct Tile {
    int grid_frame, first_row, rows, first_column, columns;  // of the grid
    int front, top, left, depth, height, width;              // the pixels that its groups can reach
    int pitch;  // of a copy of those; what a run takes beyond a row's end counts for nothing

    Tile(const Planes& planes, const Grid& grid, const GroupShape& shape, int index) {
        const int across = ceil_div(grid.column_count, kTile);
        grid_frame = index / tiles_per_frame(grid);
        first_row = index % tiles_per_frame(grid) / across * kTile;
        first_column = index % across * kTile;
        rows = min(kTile, grid.row_count - first_row);
        columns = min(kTile, grid.column_count - first_column);
        const int frame = grid.frames[grid_frame];
        const int radius = max(shape.search_radius, shape.frame_radius * shape.tracking_radius);
        const int reach = radius + shape.patch_size;
        front = max(frame - shape.frame_radius, 0);
        top = max(grid.rows[first_row] - radius, 0);
        left = max(grid.columns[first_column] - radius, 0);
        depth = min(frame + shape.frame_radius + shape.patch_depth, planes.frames) - front;
        height = min(grid.rows[first_row + rows - 1] + reach, planes.height) - top;
        width = min(grid.columns[first_column + columns - 1] + reach, planes.width) - left;
        pitch = round_up(width, kLanes);
        width = min(pitch, planes.width - left);  // whole vectors are quicker
        if (pitch % 128 == 0) pitch += kLanes;    // or the rows would compete for a few cache sets
    }

    Index area() const { return Index(height) * pitch; }
    Index volume() const { return depth * area(); }
    Index offset(int frame, int y, int x) const {
        return (frame - front) * area() + Index(y - top) * pitch + x - left;
    }

    // The place among the grid's references of one of the tile's.
    Index reference(const Grid& grid, int row, int column) const {
        return (Index(grid_frame) * grid.row_count + first_row + row) * grid.column_count +
               first_column + column;
    }

    // Kernels read whole vectors and whole blocks of rows, so zeros follow the last row.
    const float* copy_pixels(const Planes& planes, int spare_rows) const {
        const Index spare = Index(spare_rows) * pitch + kRun + kLanes;
        float* copy = scratch<float>(Slot::window, planes.count * volume() + spare);
        float* row = copy;
        const Index step = planes.width;
        const int length = width, whole = width / kLanes * kLanes, room = pitch, rows = height;
        for (int plane = 0; plane < planes.count; ++plane) {
            for (int frame = front; frame < front + depth; ++frame) {
                const float* source = planes.row(plane, frame, top) + left;
                for (int y = 0; y < rows; ++y, row += room, source += step) {
                    prefetch(source + kRowsAhead * step, length);
                    for (int x = 0; x < room; x += kLanes) {
                        store(row + x, x < whole ? load(source + x) : Floats{});
                    }
                    for (int x = whole; x < length; ++x) row[x] = source[x];
                }
            }
        }
        __builtin_memset(row, 0, spare * sizeof(float));
        return copy;
    }
};

// A tile's groups, in the order in which they are filtered. The last is repeated to fill a vector.
struct TileGroups {
    int count;
    Index numbers[kTile * kTile], references[kTile * kTile];  // in the tile, and in the grid
    const int32_t* places;                                    // of the patches, by number

    Floats sigma(const FilterJob& job, int plane, int first) const {
        Floats values;
        const float* own = job.sigma + plane * job.grid.size();
        for (int lane = 0; lane < kLanes; ++lane) values[lane] = own[references[first + lane]];
        return values;
    }
};

}  // namespace
}  // namespace rrc
