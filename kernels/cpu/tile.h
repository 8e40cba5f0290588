// A tile is a square of references. It is the unit of work, whatever the band or the thread count.
#pragma once

#include "threads.h"
#include "transpose.h"

namespace rrc {
namespace {

int tile_count(const Grid& grid) {
    return ceil_div(grid.row_count, kTile) * ceil_div(grid.column_count, kTile);
}

struct Tile {
    int first_row, rows, first_column, columns;  // of the grid
    int top, left, height, width;                // the pixels that its groups can reach
    int pitch;                                   // of a copy of those, with room for whole runs

    Tile(const Planes& planes, const Grid& grid, const GroupShape& shape, int index) {
        const int across = ceil_div(grid.column_count, kTile);
        first_row = index / across * kTile;
        first_column = index % across * kTile;
        rows = min(kTile, grid.row_count - first_row);
        columns = min(kTile, grid.column_count - first_column);
        const int reach = shape.search_radius + shape.patch_size;
        top = max(grid.rows[first_row] - shape.search_radius, 0);
        left = max(grid.columns[first_column] - shape.search_radius, 0);
        height = min(grid.rows[first_row + rows - 1] + reach, planes.height) - top;
        width = min(grid.columns[first_column + columns - 1] + reach, planes.width) - left;
        pitch = round_up(width + kRun - 1, kLanes);
    }

    Index area() const { return Index(height) * pitch; }

    // Kernels read whole vectors and whole blocks of rows, so zeros follow each row and the last.
    const float* copy_pixels(const Planes& planes, int spare_rows) const {
        const Index plane_size = area(), spare = Index(spare_rows) * pitch + kLanes;
        float* copy = scratch<float>(Slot::window, planes.count * plane_size + spare);
        for (int plane = 0; plane < planes.count; ++plane) {
            for (int y = 0; y < height; ++y) {
                float* row = copy + plane * plane_size + Index(y) * pitch;
                __builtin_memcpy(row, planes.row(plane, top + y) + left, width * sizeof(float));
                for (int x = width; x < pitch; ++x) row[x] = 0;
            }
        }
        __builtin_memset(copy + planes.count * plane_size, 0, spare * sizeof(float));
        return copy;
    }
};

}  // namespace
}  // namespace rrc
