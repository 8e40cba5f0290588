// Where things lie in a plane of (frames, height, width). An image is a stack of one frame.
#pragma once

#include "common.cuh"

struct Corner {
    int frame, row, column;
};

struct Shape {
    int height, width;

    __device__ int area() const { return height * width; }

    __device__ int position(Corner corner) const { return (corner.frame * height + corner.row) * width + corner.column; }

    // Of a patch's pixel from the patch's corner.
    __device__ int offset(int pixel, int patch_size) const {
        const int line = pixel / patch_size;
        return position({line / patch_size, line % patch_size, pixel % patch_size});
    }
};

// The references: every row with every column, in every frame. `frames` is null for an image.
struct Grid {
    const int *frames, *rows, *columns;
    int row_count, column_count;

    __device__ Corner corner(int index) const {
        const int line = index / column_count;
        return {frames ? frames[line / row_count] : 0, rows[line % row_count], columns[index % column_count]};
    }
};
